"""Takes a result's manifest and small tables, and gives the card, the report and the figures.

`masking/` turns the result into a `Shown`. The other modules see that record and nothing else.
"""
