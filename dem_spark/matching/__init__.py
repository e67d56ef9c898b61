"""The paper's steps as stages from DataFrame to DataFrame, in built-in functions only.

Expressions that repeat for each covariate are SQL text over our own column names: a Column
object costs a round trip to the engine for each operator. Users' text enters only through `lit`.
"""
