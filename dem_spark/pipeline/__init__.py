"""Joins the stages: takes a `Study`, and gives a `Result`.

`run.py` and `merge.py` each read from top to bottom, and both end in `finish.py`.
"""
