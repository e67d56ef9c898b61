"""Who may be matched with whom. `catalog.py` picks a study's `Design`, which `base.py` defines."""
