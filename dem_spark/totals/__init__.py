"""Takes the cohort, or stored results, and gives the additive tables: `Clusters` and `Tallies`.

`stage.py` joins the steps, and `base.py` says what such a table can do.
"""
