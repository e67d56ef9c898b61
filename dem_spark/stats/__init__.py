"""Takes `Tallies`, and gives `SmallTables`, by NumPy and SciPy and without Spark.

Terms are added with `math.fsum`, which rounds once, so no figure depends on their order.
"""
