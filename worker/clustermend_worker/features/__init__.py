"""What items are compared by: data sets, text as vectors, and the trees built from them."""
