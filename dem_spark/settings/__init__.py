"""Takes plain settings, from YAML, arguments or flags, and gives a checked `Study`."""
