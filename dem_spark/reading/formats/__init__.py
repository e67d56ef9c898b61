"""Takes a file, and gives what it holds: a `Sheet` of text cells, or a typed `Part`.

Nothing here trims, respells or decides what is missing. `catalog.py` lists the formats.
"""
