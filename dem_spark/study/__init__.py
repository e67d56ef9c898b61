"""Takes plain settings, and gives a checked `Study` and the `Layout` of its columns. No I/O."""
