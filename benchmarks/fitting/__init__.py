"""Fitting the adaptive model's two scorers: one for splits, and one for merges.

`starts` makes faulty clusterings, and `examples` collects training examples while it repairs them.
`training` fits a network to examples, and `rounds` alternates between collecting and fitting.
"""
