"""Average-linkage trees: building them, looking things up in them, and cutting them."""
