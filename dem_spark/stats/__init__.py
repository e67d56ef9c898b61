"""Takes `Tallies`, and gives `Figures`: the small tables, by NumPy and SciPy and without Spark.

Terms are added with `math.fsum`, which rounds once, so no figure depends on their order.
"""
