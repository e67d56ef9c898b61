"""The paper's steps, in built-in functions only: takes a `Source`, gives `Clusters` and `Tallies`.

`stage.py` joins the steps, and `formulas.py` holds the paper's formulas.

Expressions that repeat for each covariate are SQL text over our own column names: a Column
object costs a round trip to the engine for each operator. Users' text enters only through `lit`.
"""
