"""Learning the weights of fields and terms from people's decisions.

`examples` collects labelled pairs of items, and `factors` fits one set of factors to such pairs.
`weights` is the entry point: it runs the fit, and cross-validates the result before accepting it.
"""
