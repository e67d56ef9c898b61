"""The card, the report and their figures, all from one set of records."""
