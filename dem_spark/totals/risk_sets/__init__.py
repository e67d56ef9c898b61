"""The totals of risk sets, in which a person's weight goes by the day. See docs/method.md.

`spans.py` has the additive table. `cells.py` matches it day by day, `appearances.py` and
`partners.py` stream the appearances into sums, and `histories.py` and `census.py` fetch those.
"""
