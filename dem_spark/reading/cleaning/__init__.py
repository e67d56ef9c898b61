"""Takes decoded columns, and gives their values, by one of two rules.

What people type (text, Excel, Stata) follows `spellings.py`. Typed input follows `typed.py`.
"""
