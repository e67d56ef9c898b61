"""Follow-up time. `outcome.py` is the kind, and `estimator.py` turns its totals into rows.

The engine's two aggregations are in totals/timeline.py.
"""
