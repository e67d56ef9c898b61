"""Every figure, from the tallies, in NumPy and SciPy. docs/method.md gives the formulas.

Terms are added with `math.fsum`, which rounds once, so no figure depends on their order.
"""
