"""From YAML, keyword arguments or flags to a checked `Study`."""
