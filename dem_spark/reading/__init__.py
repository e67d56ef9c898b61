"""Takes files, a table or a DataFrame, and gives a `Source`: typed rows, marked by `where`.

`formats/` only decodes. `cleaning/` says what the values mean, and `where/` which rows are chosen.
`opening.py` takes every input through those steps.
"""
