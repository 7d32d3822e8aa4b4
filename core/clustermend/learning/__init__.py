"""Learning the weights of fields and terms from what people have decided."""
