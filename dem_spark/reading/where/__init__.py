"""Takes `where` and one part of the input, and gives the rows that a reader would pick.

`syntax.py` finds the structure of the condition. `rewriting.py` then puts each column and value
into the form that its place calls for, and leaves the rest of the SQL as it was typed.
"""
