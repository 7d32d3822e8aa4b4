"""What `clustermend demo` shows: made-up listings, and a story told through a real worker."""
