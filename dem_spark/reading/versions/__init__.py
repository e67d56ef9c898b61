"""Keep to one version of a Delta or Iceberg table, whatever is committed meanwhile.

`delta.py` and `iceberg.py` find it in a table's folder, and `named.py` through the catalog.
"""
