"""The stored warnings, less what they tell of masked rows."""

from __future__ import annotations

import re
from collections.abc import Collection

from dem_spark.report.masking.cells import Rule
from dem_spark.report.masking.content import Content
from dem_spark.report.shown import Finding
from dem_spark.stats import cautions, imbalance

# As `words.counted` writes them.
_COUNT = re.compile(r"(?<![\d,.])(\d[\d,]*) (row|patient|pair|repeated id)s?\b")
_TYPED = re.compile(r"^`where` names '(.*)', which no row has", re.DOTALL)
_FOLDERS = re.compile(r"(?<!\S)(\w+://|/|[A-Z]:\\)((?! and )[^,'`])*[/\\]")
_NOTES = re.compile("; (?!choose |try )")  # which start a note's advice
# The record says the first in its own words. Release 0.1 also stored the second.
_LEFT_OUT = (imbalance.OPENING, "Only for other estimands")
_OF_FINDINGS = ("For '", "There are no pairs")
_OF_EVENTS = ("No patient has the `event`", "Every patient with a")


def warnings(
    content: Content,
    rule: Rule,
    findings: list[Finding],
    columns: Collection[str],
    conditions: Collection[str],
) -> list[str]:
    """Something is masked of each of the `columns`, and `conditions` may be shown."""
    texts = [text for text in content.manifest["warnings"] if not text.startswith(_LEFT_OUT)]
    if any(finding.masked for finding in findings):
        texts = [text for text in texts if not text.startswith(_OF_FINDINGS)]
        texts += _of_shown(content, findings)
    if rule.small(*content.both("matchable")) and content.both("n").min() < 4 * rule.min_cell:
        texts = [text for text in texts if not text.startswith(cautions.FEW_MATCHES)]
    untold = {f.outcome.name for f in findings if f.subgroup == "all" and f.crude_masked}
    shown = []
    for text in texts:
        if not (text.startswith(_OF_EVENTS) and rule.small(*content.both("n"))):
            concerned = any(
                f"'{name}'" in text for name in (*columns, *untold, *content.analysis.by)
            )
            text = _without_value(_counts(text, rule, concerned), conditions)
            shown.append(_FOLDERS.sub("", text) if rule.min_cell else text)
    return list(dict.fromkeys(shown))


def _of_shown(content: Content, findings: list[Finding]) -> list[str]:
    shown = [finding for finding in findings if not finding.masked]
    effects = [
        {"subgroup": f.subgroup, "outcome": f.outcome.name, "level": f.level, "time": f.time}
        | {"estimand": content.analysis.estimand, "notes": _NOTES.split(row["note"])}
        for f in shown
        for row in f.effects.values()
        if row["note"]
    ]
    empty = [{"subgroup": f.subgroup, "pairs": 0} for f in shown if f.pairs == "0"]
    return [
        *cautions.subgroup_warnings([{"subgroup": "all", "pairs": content.whole["pairs"]}, *empty]),
        *cautions.effect_warnings(effects, content.study),
    ]


def _counts(text: str, rule: Rule, concerned: bool) -> str:
    """A count about a column with masked rows may be one of theirs."""
    counts = [int(found[1].replace(",", "")) for found in _COUNT.finditer(text)]
    if len(counts) > 1:
        hidden = rule.small(*counts, max(counts) - min(counts))
    else:
        hidden = concerned and rule.has_met_small and not text.startswith("Left out")
    if hidden:
        return _COUNT.sub(r"some \2s", text)
    return _COUNT.sub(rf"fewer than {rule.min_cell} \2s", text) if rule.small(*counts) else text


def _without_value(text: str, conditions: Collection[str]) -> str:
    typed = _TYPED.match(text)
    if not typed or any(typed[1] in condition for condition in conditions):
        return text
    return f"`where` names a value that no row has{text[typed.end() :]}"
