"""Takes a result's `Content`, and gives the card, the report and the figures, after masking."""
