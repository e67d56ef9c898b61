"""The rule for what people type: what each spelling means. It sees distinct values, never rows."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Address, Count, Diagnostic
from dem_spark.checks.follow_up import BLANK_IN_A_FILE
from dem_spark.reading.cleaning import numbers
from dem_spark.reading.cleaning.dates import (
    first_half_swapped,
    has_short_year,
    has_zone,
    moments_among,
    read_dates,
    written_date,
)
from dem_spark.reading.cleaning.durations import in_days
from dem_spark.reading.cleaning.error_cells import refuse_errors
from dem_spark.reading.cleaning.labels import read_labels
from dem_spark.reading.cleaning.vocabulary import (
    Cells,
    Vocabulary,
    commonest_spellings,
    comparable,
    missing_words,
)
from dem_spark.reading.columns import Role, UnclearValueError, duration_warnings
from dem_spark.reading.where.syntax import parse_all
from dem_spark.study import limits, thousands
from dem_spark.study.dating import dates_hint, suspect_dates
from dem_spark.study.definition import Study
from dem_spark.study.words import counted, positions, truth


@dataclass
class Cleaned:
    type: str  # long, double, date, string, or void if there is no value at all
    values: list[dict[str, str | None]]  # for each file: what each spelling becomes, as text
    warnings: list[Diagnostic] = field(default_factory=list)
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    detected: dict[int, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))


def clean(name: str, files: Sequence[Cells], role: Role, study: Study) -> Cleaned:
    missing = missing_words(name, study)
    refuse_errors(files, role, missing)
    if role == Role.VERBATIM:
        kept = [{raw: c.notes.labels.get(raw, raw) or None for raw in c.counts} for c in files]
        return Cleaned("string", kept)
    labelled = read_labels(name, files, role, study, missing)
    present = [_without_respelt(texts, role, missing) for texts in labelled.texts]
    days = in_days(present) if role == Role.MEASURE else None
    cleaned = _Column(name, files, present, role, study).clean() if not days else _of_days(days)
    for cells, values in zip(files, cleaned.values, strict=True):
        values.update(dict.fromkeys(cells.counts.keys() - values.keys()))
    cleaned.warnings += labelled.warnings
    if name in study.analysis.event_days:
        cleaned.warnings += _blank_files(name, files, present)
    if days or any(cells.notes.is_duration for cells in files):
        cleaned.warnings += duration_warnings(name, study)
    merged = role in (Role.KEY, Role.FILTER)
    twins = (text for values in present for text in _twins(values)) if merged else ()
    cleaned.vocabulary = replace(
        cleaned.vocabulary,
        merged=merged,
        missing=frozenset(missing | labelled.missing),
        labels=labelled.labels,
        twins=frozenset(twins),
        is_yes_no=merged and _is_yes_no(cleaned, role),
    )
    return cleaned


def _blank_files(
    name: str, files: Sequence[Cells], present: list[dict[str, str]]
) -> Iterator[Diagnostic]:
    """The files with no value, where the others' share would give them many."""
    rows = [sum(cells.counts.values()) for cells in files]
    filled = [sum(c.counts[raw] for raw in raws) for c, raws in zip(files, present, strict=True)]
    others = sum(size for size, some in zip(rows, filled, strict=True) if some)
    for cells, size, some in zip(files, rows, filled, strict=True):
        if not some and size * sum(filled) >= limits.EVENTS_BEYOND_CHANCE * others > 0:
            yield BLANK_IN_A_FILE(name, file=Address(cells.origin))


def _is_yes_no(cleaned: Cleaned, role: Role) -> bool:
    """Only a key lists every number. In a large file, 1 may stand in for any."""
    texts = (text for values in cleaned.values for text in values.values() if text)
    return all(truth(text) is not None and (role == Role.KEY or text.isalpha()) for text in texts)


def _of_days(days: list[dict[str, str]]) -> Cleaned:
    return Cleaned("double", [dict(values) for values in days])


def _without_respelt(texts: dict[str, str], role: Role, missing: set[str]) -> dict[str, str]:
    """`na` also means its dates in any spelling and, where all are numbers, 099 for 99."""
    moments = moments_among(missing) if role in (Role.KEY, Role.FILTER) else set()

    def is_missing(text: str) -> bool:
        if role == Role.MEASURE:
            return (
                numbers.is_code(text)
                and numbers.is_number(text)
                and numbers.number(text) in missing
            )
        return bool(moments) and any({iso, iso[:10]} & moments for iso in moments_among([text]))

    return {raw: text for raw, text in texts.items() if not is_missing(text)}


@dataclass
class _Column:
    name: str
    files: Sequence[Cells]
    present: list[dict[str, str]]  # the tidied text of each spelling that is not missing
    role: Role
    study: Study

    def clean(self) -> Cleaned:
        texts = {text for values in self.present for text in values.values()}
        if not texts:
            return Cleaned(
                "string" if self.role == Role.OTHER else "void", [{} for _ in self.files]
            )
        if self.role == Role.MEASURE:
            self._require_numbers()
            return self._numbers()
        numeric = all(numbers.is_number(text) and not numbers.is_code(text) for text in texts)
        if self.role in (Role.ID, Role.OTHER):
            return self._as_typed(numeric)
        cleaned = self._numbers() if numeric else self._words()
        cleaned.warnings += self._trailing_zeros()
        return cleaned

    def _require_numbers(self) -> None:
        for file, values in enumerate(self.present):
            for raw, text in values.items():
                if not numbers.is_number(text):
                    if self._holds_dates():
                        suspect_dates(self.name, self.study.analysis)
                    raise UnclearValueError(file, raw, self._no_number(text))

    def _holds_dates(self) -> bool:
        """A spreadsheet turns the odd number into a date, so one date proves nothing."""
        texts = [text for values in self.present for text in values.values()]
        return sum(bool(written_date(text)) for text in texts) >= len(texts) / 2

    def _no_number(self, text: str) -> str:
        rows = sum(
            cells.counts[raw]
            for cells, values in zip(self.files, self.present, strict=True)
            for raw, other in values.items()
            if not numbers.is_number(other)
        )
        fix = "Correct it or, if it means missing, list it in `na`."
        if self.name in self.study.analysis.durations and written_date(text):
            fix = "For a `time` that is a date, name the column of the start date in `since`."
        elif self.name not in self.study.analysis.measured and self._holds_dates():
            fix = dates_hint(self.name, self.study.analysis)
        elif re.fullmatch(r"-?\d+:\d\d(:[\d.]+)?", text):
            fix = "It reads as a time of day. Save a duration as a number, such as of hours."
        elif re.search(r"\d (mon|year)", text):
            fix = "An interval in months has no fixed length. Save it as a number of days."
        elif self.name in self.study.analysis.within:
            fix += " A column of words can have no tolerance, so take that out of `within`."
        return f"holds text where the study needs a number ({counted(rows, 'row')} in all). {fix}"

    def _as_typed(self, numeric: bool) -> Cleaned:
        try:
            cleaned = self._numbers() if numeric else None
        except UnclearValueError:
            cleaned = None
        if cleaned and cleaned.type in (("long",) if self.role == Role.ID else ("long", "double")):
            return cleaned
        return Cleaned("string", [dict(values) for values in self.present])

    def _numbers(self) -> Cleaned:
        cleaned = Cleaned("double", [])
        for file, values in enumerate(self.present):
            mark = self._decimal_mark(file)
            stored = self.files[file].notes.numbers
            cleaned.values.append(
                {
                    raw: numbers.number(t, None if raw in stored else mark)
                    for raw, t in values.items()
                }
            )
            if mark:
                cleaned.detected[file]["decimal"] = mark
            cleaned.warnings += self._lost_thousands(file, mark, cleaned.values[file])
        distinct = {value or "" for values in cleaned.values for value in values.values()}
        digits = [value.lstrip("-") for value in distinct]
        if all(value.isdigit() and len(value) < 20 and int(value) < 2**63 for value in digits):
            cleaned.type = "long"
        elif self.role != Role.MEASURE:
            too_long = any(value.isdigit() and f"{float(value):.0f}" != value for value in digits)
            if too_long or len(set(map(float, distinct))) < len(distinct):
                cleaned.type = "string"
        return cleaned

    def _lost_thousands(
        self, file: int, mark: str | None, values: Mapping[str, str | None]
    ) -> Iterator[Diagnostic]:
        if self.role in (Role.ID, Role.OTHER):
            return
        cells = self.files[file]
        counts = ((float(value), cells.counts[raw]) for raw, value in values.items() if value)
        if mark == "." and not self.study.input.decimal and self._may_group_thousands(file):
            yield catalog.POINTS_LIKE_THOUSANDS(self.name, file=Address(cells.origin))
        elif thousands.were_read_as_decimals(counts):
            yield catalog.THOUSANDS_AS_DECIMALS(self.name)

    def _may_group_thousands(self, file: int) -> bool:
        """Dozens of decimals seldom all have three places, beside whole numbers that have none."""
        cells, forms = self.files[file], Counter[bool]()
        for raw, text in self.present[file].items():
            if "." in text and (raw in cells.notes.numbers or not numbers.unclear_mark(text)):
                return False
            forms["." in text] += cells.counts[raw]
        return forms[True] >= 30 and forms[False] >= forms[True] / 20

    def _decimal_mark(self, file: int) -> str | None:
        cells = self.files[file]
        typed = {raw: t for raw, t in self.present[file].items() if raw not in cells.notes.numbers}
        texts = typed.values()
        if self.study.input.decimal:
            return self.study.input.decimal
        proven = numbers.decimal_marks(texts)
        unclear = {numbers.unclear_mark(text): raw for raw, text in typed.items()}
        marks = proven or set(cells.file_marks) or ({"."} if cells.point_is_usual else set())
        for mark, raw in unclear.items():
            if (
                mark
                and marks != {mark}
                and not (len(proven) == 1 and numbers.groups_thousands(texts, mark))
            ):
                raise UnclearValueError(
                    file,
                    raw,
                    f"holds a number like 1{mark}234, in which '{mark}' could mark thousands or "
                    "decimals. Set `decimal` to the file's decimal mark: '.' or ','.",
                )
        return min(marks) if len(marks) == 1 and (proven or any(unclear)) else None

    def _trailing_zeros(self) -> list[Diagnostic]:
        for cells, values in zip(self.files, self.present, strict=True):
            if self.name in self.study.analysis.analysed and _twins(values):
                return [catalog.TRAILING_ZEROS(self.name, file=Address(cells.origin))]
        return []

    def _half_swapped(self, compared: bool) -> Iterator[Diagnostic]:
        """Such dates still match each other, so only a study that compares them stops."""
        for file, values in enumerate(self.present):
            if raw := first_half_swapped(values, self.study):
                if compared:
                    raise UnclearValueError(file, raw, catalog.HALF_SWAPPED)
                yield catalog.HALF_SWAPPED_DATES(self.name, file=Address(self.files[file].origin))

    def _words(self) -> Cleaned:
        cleaned = Cleaned("string", [])
        compared = bool(positions(self.name, parse_all(self.study.input.where).compared))
        compared |= self.name in self.study.analysis.all_dates
        cleaned.warnings += self._half_swapped(compared)
        dates, orders = read_dates(self.present, self.study, must_read=compared)
        for file, order in orders.items():
            cleaned.detected[file]["date_order"] = order
        plain = [
            {raw: iso.get(raw) or comparable(text, keep_case=True) for raw, text in values.items()}
            for values, iso in zip(self.present, dates, strict=True)
        ]
        counts: Counter[str] = Counter()
        for cells, values in zip(self.files, plain, strict=True):
            for raw, text in values.items():
                counts[text] += cells.counts[raw]
        spellings = commonest_spellings(counts)
        if len(spellings) < len(counts):
            rows = counts.total() - sum(counts[text] for text in spellings.values())
            cleaned.warnings.append(catalog.MERGED_SPELLINGS(self.name, rows=Count(rows, "row")))
        read = (texts[raw] for texts, days in zip(self.present, dates, strict=True) for raw in days)
        if not self.study.input.first_year and compared and any(map(has_short_year, read)):
            cleaned.warnings.append(catalog.TWO_DIGIT_YEARS(self.name))
        cleaned.values = [
            {raw: spellings[comparable(text)] for raw, text in values.items()} for values in plain
        ]
        all_dates = sum(map(len, dates)) == sum(map(len, plain))
        if all_dates and all(len(text) == 10 for text in counts):
            cleaned.type = "date"
        words = [text for text in counts if not numbers.is_plain_number(text)]
        cleaned.vocabulary = Vocabulary(
            spellings=spellings,
            dates=any(dates),
            zoned=any(has_zone(raw.strip()) for iso in dates for raw in iso),
            strays=len(words) < len(counts) and not any(map(numbers.looks_like_code, words)),
        )
        return cleaned


def _twins(values: dict[str, str]) -> list[str]:
    """The decimals that one file spells with different numbers of zeros at the end."""
    spellings: dict[str, dict[int, str]] = defaultdict(dict)
    for text in values.values():
        fraction = text.replace(",", ".").partition(".")[2]
        if fraction.isdigit() and numbers.is_plain_number(text):
            spellings[numbers.number(text)][len(fraction)] = text
    return [text for forms in spellings.values() if len(forms) > 1 for text in forms.values()]
