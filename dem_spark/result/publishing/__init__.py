"""Save a result's tables in the session's catalog, under one prefix.

`table_set.py` keeps the set whole, `contents.py` says what goes into it, and the two files of
comments describe the columns.
"""
