"""Labelled codes. A label stands for its code, unless the study needs the column's numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Address, Diagnostic
from dem_spark.errors import DemError
from dem_spark.reading.cleaning.numbers import is_number
from dem_spark.reading.cleaning.vocabulary import Cells, Labels, comparable
from dem_spark.reading.columns import Role
from dem_spark.study.definition import Study
from dem_spark.study.words import means_unknown, tidy, truth

Table = dict[str, str]  # from code to label


@dataclass
class Labelled:
    texts: list[dict[str, str]]  # for each file: the text that stands for each cell with a value
    labels: Labels = field(default_factory=Labels)
    missing: set[str] = field(default_factory=set)  # the codes and labels of the other cells
    warnings: list[Diagnostic] = field(default_factory=list)


def read_labels(
    name: str, files: Sequence[Cells], role: Role, study: Study, missing: set[str]
) -> Labelled:
    labelled = Labelled([])
    tables: dict[int, Table] = {}
    coded = []
    for file, cells in enumerate(files):
        table = {code: tidy(label) for code, label in cells.notes.labels.items()}
        texts = {raw: tidy(raw) for raw in cells.counts if not _gone(raw, table, missing)}
        labelled.texts.append(texts)
        labelled.missing.update(
            text
            for code in table
            if _gone(code, table, missing)
            for text in (code, comparable(table[code]))
        )
        used = {code: table[code] for code in texts if code in table}
        speaks_in_codes = bool(used) and _speaks_in_codes(name, texts, used, study)
        if used and not speaks_in_codes and all(map(is_number, used.values())):
            texts |= used  # a categorical of numbers, whose codes mean nothing
        elif table:
            tables[file] = table
            twice = len(set(map(comparable, used.values()))) < len(used)
            if speaks_in_codes or role == Role.MEASURE or twice:
                coded.append(file)
    if not tables:
        return labelled
    column = _Column(name, files, tables, study)
    if not _is_plain_yes_no(name, study):
        coded = list(tables) if coded else []  # only yes/no and 0/1 can stand side by side
    pairs = dict.fromkeys(pair for table in tables.values() for pair in table.items())
    labelled.labels = Labels(tuple(pairs), bool(coded), column.clash())
    if role != Role.OTHER:
        labelled.warnings += column.check(labelled, coded, role, missing)
    for file, texts in enumerate(labelled.texts):
        if file in tables and file not in coded:
            texts |= {code: label for code, label in tables[file].items() if code in texts}
        if file not in tables or not coded:
            labelled.warnings += column.borrow(file, texts, labelled, role)
    return labelled


def _is_plain_yes_no(name: str, study: Study) -> bool:
    return any(o.is_yes_no and not o.listed for o in study.analysis.outcomes_in(name))


def _gone(raw: str, table: Table, missing: set[str]) -> bool:
    if raw not in table:
        return comparable(raw) in missing
    return comparable(table[raw]) in missing or (raw in missing and not is_number(table[raw]))


def _speaks_in_codes(name: str, texts: dict[str, str], used: Table, study: Study) -> bool:
    """Whether the study speaks of this column in codes, where its labels would not fit."""
    words = {comparable(used.get(code, code)) for code in texts}
    if name == study.analysis.treatment:
        treated = comparable(study.analysis.treated)
        is_group = study.analysis.treated in study.analysis.pooled
        return not is_group and treated not in words and treated in texts
    if _is_plain_yes_no(name, study):
        return set(texts) <= {"0", "1"} and any(truth(word) is None for word in words)
    # A described column in which few values have labels holds numbers.
    return _only_described(name, study) and len(used) < len(texts) / 2


def _only_described(name: str, study: Study) -> bool:
    return name in study.analysis.describe and name not in study.analysis.analysed


@dataclass
class _Column:
    name: str
    files: Sequence[Cells]
    tables: dict[int, Table]  # by file, for the files that have labels
    study: Study

    def _pairs(self, among: Sequence[int]) -> Iterator[tuple[tuple[str, str], Table, Table]]:
        """For each two different labellings, the names of their files and the two tables."""
        distinct = {
            tuple(
                (code, comparable(label)) for code, label in sorted(self.tables[file].items())
            ): file
            for file in reversed(among)
        }
        for (one, first), (other, second) in combinations(reversed(distinct.items()), 2):
            yield (self.files[first].origin, self.files[second].origin), dict(one), dict(other)

    def _differing(self, files: tuple[str, str]) -> str:
        return f"{' and '.join(files)} label the codes of '{self.name}' differently"

    def clash(self) -> str:
        pairs = self._pairs(list(self.tables))
        return next(
            (self._differing(files) for files, a, b in pairs if moved(a, b) or reworded(a, b)), ""
        )

    def check(
        self, labelled: Labelled, coded: list[int], role: Role, missing: set[str]
    ) -> Iterator[Diagnostic]:
        """Stops where the files' labels contradict the study, and warns where they might."""
        for files, one, other in self._pairs(coded):
            if moved(one, other):
                raise DemError(
                    f"{self._differing(files)}, and the study uses the codes. Save the files with "
                    "the same codes, or name the values by their labels."
                )
        outcomes = self.study.analysis.outcomes_in(self.name)
        events = {comparable(value) for outcome in outcomes for value in outcome.event}
        named = {comparable(value) for outcome in outcomes for value in outcome.listed}
        for files, one, other in self._pairs(list(self.tables)):
            for code in missing & one.keys() & other.keys():
                if one[code] != other[code] and moved(one, other):
                    raise labelled.labels.refuse_codes()
            codes = reworded(one, other)
            if any({one[c], other[c]} & events and {one[c], other[c]} - named for c in codes):
                key = outcomes[0].event_key
                raise DemError(
                    f"{self._differing(files)}, and only one of them knows the `{key}`. List each "
                    f"file's label in `{key}` or in `{outcomes[0].other_side}`."
                )
            if any({one[code], other[code]} - named - self._grouped() for code in codes):
                file_one, file_other = map(Address, files)
                key = "codes" if coded else "labels"
                yield catalog.LABELS_DIFFER(self.name, file=file_one, other=file_other, key=key)
                break
        for file, table in self.tables.items():
            if file in coded:
                yield from self._about_codes(file, labelled.texts[file], role)
            elif _is_plain_yes_no(self.name, self.study) and truth(table.get("0", "")):
                origin = Address(self.files[file].origin)
                yield catalog.ZERO_IS_EVENT(self.name, file=origin, label=table["0"])

    def _grouped(self) -> set[str]:
        analysis = self.study.analysis
        values = [v for group in analysis.groups.get(self.name, {}).values() for v in group]
        if self.name == analysis.treatment:
            values += [analysis.treated, analysis.control or ""]
        return set(map(comparable, values))

    def _about_codes(self, file: int, texts: dict[str, str], role: Role) -> Iterator[Diagnostic]:
        origin, table = Address(self.files[file].origin), self.tables[file]
        if _is_plain_yes_no(self.name, self.study) and "1" in texts:
            setting = self.study.analysis.outcomes_in(self.name)[0].naming_values
            yield catalog.ONE_IS_EVENT(
                self.name, file=origin, label=table.get("1", "1"), setting=setting
            )
        # Among plain numbers, a label that does not repeat its number marks a special code.
        partly = not texts.keys() <= table.keys()
        special = {
            f"{code} ('{label}')": self.files[file].counts[code]
            for code, label in table.items()
            if code in texts
            and (means_unknown(label) or (partly and code not in re.findall(r"\d+", label)))
        }
        if special and (
            role == Role.MEASURE or (partly and _only_described(self.name, self.study))
        ):
            yield catalog.CODES_AS_NUMBERS(self.name, file=origin, values=special)

    def borrow(
        self, file: int, texts: dict[str, str], labelled: Labelled, role: Role
    ) -> Iterator[Diagnostic]:
        """A cell that its own file does not label goes by the other files' labels."""
        labels, table, borrowed = labelled.labels, self.tables.get(file, {}), False
        codes = {comparable(label): code for code, label in labels.pairs}
        known = {code for code, _ in labels.pairs}
        for raw, text in list(texts.items()):
            key = comparable(text)
            if raw in table or (key not in codes and key not in known):
                continue
            if key in labelled.missing:
                del texts[raw]
            elif labels.held_as_codes:
                texts[raw] = text if key in known else codes[key]
            elif key not in codes:
                if len(labels.of(key)) > 1 and role != Role.OTHER:
                    raise DemError(
                        f"{labels.clash}, and {self.files[file].origin} has codes with no labels. "
                        "Save all files with the same labels."
                    )
                texts[raw], borrowed = labels.of(key)[0], True
        if borrowed:
            lender = next(self.files[other].origin for other in self.tables if other != file)
            yield catalog.LABELS_BORROWED(
                self.name, file=Address(self.files[file].origin), other=Address(lender)
            )


def moved(one: Table, other: Table) -> bool:
    """Whether a label has different codes in the two tables."""
    agreed = {label for code, label in one.items() if other.get(code) == label}
    return bool(set(one.values()) & set(other.values()) - agreed)


def reworded(one: Table, other: Table) -> list[str]:
    """The codes for which each table has a label that the other does not know."""
    known = set(one.values()) & set(other.values())
    return [code for code in one if code in other and not {one[code], other[code]} & known]
