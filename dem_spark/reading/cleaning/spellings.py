"""Decide what each spelling in a column means. It sees distinct values, never rows."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dem_spark.reading.cleaning import numbers
from dem_spark.reading.cleaning.dates import read_dates
from dem_spark.reading.columns import Role, UnclearValueError, condition_words
from dem_spark.study.definition import Study
from dem_spark.study.words import counted, positions, tidy

MISSING = ("NA", "N/A", "NULL", "NaN", "#N/A")


@dataclass(frozen=True)
class Cells:
    """One column of one file."""

    origin: str
    counts: Mapping[str, int]
    file_marks: frozenset[str] = frozenset()  # the decimal marks that the whole file shows
    point_is_usual: bool = True  # false where semicolons hint at a decimal comma


@dataclass
class Cleaned:
    type: str  # long, double, date, string, or void if there is no value at all
    values: list[dict[str, str | None]]  # for each file: what each spelling becomes, as text
    warnings: list[str] = field(default_factory=list)
    spellings: dict[str, str] = field(default_factory=dict)
    detected: dict[int, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))


def comparable(text: str, keep_case: bool = False) -> str:
    """The form in which two spellings of one value are equal."""
    text = tidy(text)
    if numbers.is_plain_number(text):
        return numbers.number(text)
    return text if keep_case else text.casefold()


def missing_words(study: Study) -> set[str]:
    return {"", *map(comparable, MISSING if study.na is None else study.na)}


def commonest_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    best: dict[str, str] = {}
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        best.setdefault(comparable(text), text)
    return best


def clean(name: str, files: Sequence[Cells], role: Role, study: Study) -> Cleaned:
    if role == Role.VERBATIM:
        return Cleaned("string", [{raw: raw or None for raw in cells.counts} for cells in files])
    missing = missing_words(study)
    present = [
        {raw: tidy(raw) for raw in cells.counts if comparable(raw) not in missing}
        for cells in files
    ]
    cleaned = _Column(name, files, present, role, study).clean()
    for cells, values in zip(files, cleaned.values, strict=True):
        values.update(dict.fromkeys(cells.counts.keys() - values.keys()))
    return cleaned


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
                    raise UnclearValueError(
                        file,
                        raw,
                        "holds text where the study needs a number. Correct it or, if it means "
                        "missing, list it in `na`.",
                    )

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
            cleaned.values.append({raw: numbers.number(text, mark) for raw, text in values.items()})
            if mark:
                cleaned.detected[file]["decimal"] = mark
        found = {value or "" for values in cleaned.values for value in values.values()}
        digits = [value.lstrip("-") for value in found]
        if all(value.isdigit() and int(value) < 2**63 for value in digits):
            cleaned.type = "long"
        elif self.role != Role.MEASURE:
            too_long = any(value.isdigit() and len(value) > 15 for value in digits)
            if too_long or len(set(map(float, found))) < len(found):
                cleaned.type = "string"
        return cleaned

    def _decimal_mark(self, file: int) -> str | None:
        cells, texts = self.files[file], self.present[file].values()
        if self.study.decimal:
            return self.study.decimal
        own = numbers.decimal_marks(texts)
        unclear = {numbers.unclear_mark(text): raw for raw, text in self.present[file].items()}
        marks = own or set(cells.file_marks) or ({"."} if cells.point_is_usual else set())
        for mark, raw in unclear.items():
            if (
                mark
                and marks != {mark}
                and not (len(own) == 1 and numbers.groups_thousands(texts, mark))
            ):
                raise UnclearValueError(
                    file,
                    raw,
                    f"holds a number like 1{mark}234, in which '{mark}' could mark thousands or "
                    "decimals. Set `decimal` to the file's decimal mark: '.' or ','.",
                )
        return min(marks) if len(marks) == 1 and (own or any(unclear)) else None

    def _trailing_zeros(self) -> list[str]:
        for cells, values in zip(self.files, self.present, strict=True):
            lengths = defaultdict(set)
            for text in values.values():
                fraction = text.replace(",", ".").partition(".")[2]
                if fraction.isdigit() and numbers.is_plain_number(text):
                    lengths[numbers.number(text)].add(len(fraction))
            if self.name in self.study.keys and any(len(found) > 1 for found in lengths.values()):
                return [
                    f"In {cells.origin}, '{self.name}' has values that differ only in trailing "
                    "zeros, as the codes 410.1 and 410.10 do. They were read as one number. If "
                    "they are different codes, list the column in `verbatim`."
                ]
        return []

    def _words(self) -> Cleaned:
        cleaned = Cleaned("string", [])
        words, quoted = condition_words(self.study.where)
        filtered = bool(positions(self.name, words))
        dates, orders = read_dates(self.present, self.study.date_order, must_read=filtered)
        for file, order in orders.items():
            cleaned.detected[file]["date_order"] = order
        plain = [
            {raw: own.get(raw) or comparable(text, keep_case=True) for raw, text in values.items()}
            for values, own in zip(self.present, dates, strict=True)
        ]
        counts: Counter[str] = Counter()
        for cells, values in zip(self.files, plain, strict=True):
            for raw, text in values.items():
                counts[text] += cells.counts[raw]
        cleaned.spellings = commonest_spellings(counts)
        if len(cleaned.spellings) < len(counts):
            rows = counts.total() - sum(counts[text] for text in cleaned.spellings.values())
            cleaned.warnings.append(
                f"Spellings of '{self.name}' that differ only in case were merged, in "
                f"{counted(rows, 'row')}. If they are different values, list it in `verbatim`."
            )
        if filtered:
            # Spark compares `where` letter by letter, so the column takes its spelling.
            wanted = {comparable(text): text for text in quoted}
            cleaned.spellings |= {key: wanted[key] for key in wanted.keys() & cleaned.spellings}
        cleaned.values = [
            {raw: cleaned.spellings[comparable(text)] for raw, text in values.items()}
            for values in plain
        ]
        all_dates = sum(map(len, dates)) == sum(map(len, plain))
        if all_dates and all(len(text) == 10 for text in counts):
            cleaned.type = "date"
        return cleaned
