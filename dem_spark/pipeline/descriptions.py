"""What a merge makes of `describe` and `labels`, in which its results need not agree."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import combinations

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.errors import DemError
from dem_spark.reading.cleaning.labels import moved, reworded
from dem_spark.reading.cleaning.numbers import is_plain_number
from dem_spark.reading.cleaning.vocabulary import commonest_spellings, comparable
from dem_spark.result.record import Record
from dem_spark.study.layout import NUMERIC, Described, Quantity
from dem_spark.study.values import Label
from dem_spark.study.words import listing
from dem_spark.totals.profiling import check_described, in_order


def described_by_all(results: dict[str, Record]) -> tuple[str, ...]:
    """The columns that every result describes, and by the same bins."""
    first, *others = (
        {name: analysis.described_bins.get(name) for name in analysis.describe}
        for analysis in (part.layout.analysis for part in results.values())
    )
    return tuple(
        name for name, bins in first.items() if all((name, bins) in o.items() for o in others)
    )


def description_warnings(results: dict[str, Record]) -> Iterator[Diagnostic]:
    some = dict.fromkeys(
        name for part in results.values() for name in part.layout.analysis.describe
    )
    common = described_by_all(results)
    if lost := [name for name in some if name not in common]:
        yield catalog.RESULTS_DESCRIBE_APART(columns=listing(lost))
    unlike = (column for _, column, a, b in _labelled_twice(results) if reworded(a, b))
    if columns := list(dict.fromkeys(unlike)):
        yield catalog.RESULTS_NAME_APART(columns=listing(columns))


def merged_descriptions(results: dict[str, Record], cleaned: tuple[str, ...]) -> list[Described]:
    described = [
        _merged(name, f"d{i}", results, name in cleaned)
        for i, name in enumerate(described_by_all(results))
    ]
    check_described(described, {})
    return described


def _merged(name: str, column: str, results: dict[str, Record], cleaned: bool) -> Described:
    parts = {
        result: item
        for result, part in results.items()
        for item in part.layout.described
        if item.name == name
    }
    filled = {result: item for result, item in parts.items() if item.totals}
    kind = _kind(name, filled, cleaned) if filled else next(iter(parts.values())).kind
    counts: Counter[str] = Counter({level: 0 for item in parts.values() for level in item.levels})
    for part in results.values():
        for row in part.tables["balance"].to_pylist():
            if row["covariate"] == name and row["level"] in counts:
                counts[row["level"]] += row["count_treated_before"] + row["count_control_before"]
    spelled = commonest_spellings(counts).values() if cleaned else counts
    levels = in_order(set(map(str.lower, spelled) if kind == "boolean" else spelled), kind)
    summed = [item.quantity.whole for item in parts.values() if item.quantity]
    quantity = Quantity(name, column, whole=all(summed)) if summed else None
    return Described(name, column, kind, levels, quantity)


def _kind(name: str, parts: dict[str, Described], cleaned: bool) -> str:
    kinds = {item.kind for item in parts.values()}
    if len(kinds) == 1 or kinds <= set(NUMERIC):
        return "real" if len(kinds) > 1 else kinds.pop()
    # One year's stray word makes a column of codes text, as it would in a single run.
    if all(not item.quantity and any(map(is_plain_number, item.levels)) for item in parts.values()):
        return "text"
    levels = {comparable(level) for item in parts.values() for level in item.levels}
    if cleaned and kinds == {"boolean", "text"} and levels <= {"true", "false"}:
        return "boolean"
    (one, item), *rest = parts.items()
    other, its = next(pair for pair in rest if pair[1].kind != item.kind)
    raise DemError(
        f"'{name}' in `describe` is {item.kind} in {one}, but {its.kind} in {other}, so they "
        "cannot be added up. Run both with one type for it; a word among numbers belongs in `na`."
    )


def merged_label_settings(results: dict[str, Record], given: dict[str, Label]) -> dict[str, Label]:
    """The merge's own labels come first, and then each result's in turn."""
    for said, column, one, other in _labelled_twice(results):
        if moved(one, other) and not given.get(column, Label()).values:
            raise DemError(
                f"{said}, so their codes may not mean the same. Run them with the same codes. If "
                "only the labels are wrong, give the merge its own `labels`."
            )
    labels = {column: _by_file_label(column, label, results) for column, label in given.items()}
    for part in results.values():
        for column, label in part.layout.study.report.labels.items():
            known = labels.get(column, Label())
            further = {
                value: text for value, text in label.values.items() if value not in known.values
            }
            labels[column] = Label(known.text or label.text, known.values | further)
    return labels


def _labelled_twice(
    results: dict[str, Record],
) -> Iterator[tuple[str, str, dict[str, str], dict[str, str]]]:
    """Each two labellings of a column's values, after the words that say that they differ."""
    labels = {name: part.layout.study.report.labels for name, part in results.items()}
    for (first, one), (second, other) in combinations(labels.items(), 2):
        for column in (column for column in one if column in other):
            a, b = (
                {comparable(value): comparable(text) for value, text in side[column].values.items()}
                for side in (one, other)
            )
            yield f"The `labels` of {first} and {second} differ for '{column}'", column, a, b


def _by_file_label(column: str, label: Label, results: dict[str, Record]) -> Label:
    books = [
        book["labels"]
        for part in results.values()
        for book in part.manifest["value_labels"].get(column, ())
        if not book["as_codes"]
    ]
    values = {}
    for value, text in label.values.items():
        held = {comparable(book[value]): book[value] for book in books if value in book}
        if len(held) > 1:
            raise DemError(
                f"The results' files label the code {value} of '{column}' differently. In "
                "`labels`, name the values by the files' labels."
            )
        values[next(iter(held.values()), value)] = text
    return Label(label.text, values)
