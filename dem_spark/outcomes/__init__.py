"""One class for each kind of outcome. `base.py` says what such a class knows, and `catalog.py`
lists them.

What a kind asks of the engine is SQL text, so a stored result is read with no Spark.
"""
