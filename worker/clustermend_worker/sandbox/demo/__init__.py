"""`clustermend demo`: synthetic listings, and a walkthrough of their repair by a real worker."""
