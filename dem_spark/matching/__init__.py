"""Takes a `Source`, and gives each row its status, group, pattern and outcomes: the cohort.

Here and in `designs/` and `totals/`, expressions are SQL text over our own column names, since a
Column object costs a round trip to the engine for each operator. Users' text enters only as a
literal.
"""
