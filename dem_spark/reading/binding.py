"""Take one decoded part through the rule for typed input and through `where`, to `Patients`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.abilities import is_sail, tells_case_apart
from dem_spark.engine.kinds import comparable, kind_of
from dem_spark.engine.sql import as_text, literal
from dem_spark.errors import DemError, RefusedError
from dem_spark.reading.cleaning import typed
from dem_spark.reading.cleaning.dates_in_sql import moment_sql
from dem_spark.reading.cleaning.vocabulary import Vocabulary, given_missing
from dem_spark.reading.columns import Role, duration_warnings, missing_column, role
from dem_spark.reading.formats.decoded import Part
from dem_spark.reading.source import Patients
from dem_spark.reading.where.terms import DATES, Doubt, Term
from dem_spark.reading.where.unexpanded import unexpanded, with_plain_names
from dem_spark.reading.where.verdict import Verdict, verdict
from dem_spark.study.dating import dates_hint, suspect_dates, why_dated
from dem_spark.study.definition import Study
from dem_spark.study.layout import NUMERIC
from dem_spark.study.words import backticked, listing, positions


class Binder:
    """Gathers the problems, doubts and warnings of all parts."""

    def __init__(self, study: Study, vocabularies: Mapping[str, Vocabulary], whole: bool) -> None:
        self._study, self._vocabularies, self._whole = study, vocabularies, whole
        self._verdicts: dict[tuple[object, ...], Verdict] = {}
        self.problems: list[str] = []
        self.doubts: list[Doubt] = []
        self.warnings: list[Diagnostic] = []

    def bind(self, part: Part) -> Patients:
        every_field = part.frame.schema.fields
        fields = every_field[: len(every_field) - len(part.written or ())]
        names = [field.name for field in fields]
        used = self._find(names, part.origin)
        known = {place: name for name, place in used.items()}
        taken = list(range(len(names))) if self._whole else sorted(known)
        term = partial(self._term, part, fields, known)
        alike = (
            part.written is None,
            *part.zones.items(),
            *((f.name, f.dataType.json()) for f in every_field),
        )
        if alike not in self._verdicts:  # a folder can have hundreds of parts
            self._verdicts[alike] = self._verdict(part, term)
        judged = self._verdicts[alike]
        self.warnings += judged.warnings
        days = {name: f"day{i}" for i, name in enumerate(self._study.analysis.all_dates)}
        derived = {"chosen": judged.chosen, "doubt": judged.doubt}
        if self._study.input.where.named:
            derived["unmet"] = judged.unmet
        for name, day in days.items():
            twins = [other for other in names if other.lower() == name.lower()]
            if len(set(twins)) > 1 and not tells_case_apart(part.frame.sparkSession):
                raise DemError(
                    f"{part.origin} has the columns {listing(twins)}, whose names differ only in "
                    "case, so the engine cannot tell which holds the days. Rename one."
                )
            derived[day] = _day(term(name), self._study)
        rows = _renamed(part, taken, derived)
        columns = [
            self._cleaned(f"c{i}", part, fields[place], known.get(place, names[place]))
            for i, place in enumerate(taken)
        ]
        if any(sql != f"c{i}" for i, (sql, _) in enumerate(columns)):
            named = (f"{sql} AS c{i}" for i, (sql, _) in enumerate(columns))
            rows = rows.selectExpr(*named, *derived)
        return Patients(
            rows,
            [names[place] for place in taken],
            [dtype for _, dtype in columns],
            {name: taken.index(place) for name, place in used.items()},
            has_hints=judged.has_hints,
            with_years=judged.with_years,
            days=days,
        )

    def _verdict(self, part: Part, column: Callable[[str], Term | None]) -> Verdict:
        try:
            return verdict(part.frame, part.origin, column, self._study, self.doubts)
        except RefusedError:
            if not self.problems:
                raise
            return Verdict()  # the refusal is named once the other problems are mended
        except DemError as problem:
            self.problems.append(str(problem))
            return Verdict()

    def _find(self, names: list[str], origin: str) -> dict[str, int]:
        used = {}
        for name in (*self._study.analysis.columns, *self._study.input.na.columns):
            places = positions(name, names)
            if not places:
                self.problems.append(missing_column(name, names, origin))
            elif len(places) > 1:
                self.problems.append(
                    f"{origin} has {len(places)} columns called '{name}'. Rename or drop all "
                    "but one."
                )
            if places and name in self._study.analysis.columns:
                used[name] = places[0]
        return used

    def _cleaned(
        self, sql: str, part: Part, field: T.StructField, name: str
    ) -> tuple[str, T.DataType]:
        if part.written is not None:  # a sheet has been cleaned by spellings.py already
            return sql, field.dataType
        use = role(name, self._study)
        if field.name in part.durations or isinstance(field.dataType, T.DayTimeIntervalType):
            self.warnings += duration_warnings(name, self._study)
        return typed.cleaned(sql, field.dataType, name, use, self._study)

    def _term(
        self, part: Part, fields: list[T.StructField], known: dict[int, str], typed_name: str
    ) -> Term | None:
        """The column of this name, as `where` sees it."""
        names = [field.name for field in fields]
        places = positions(typed_name, names)
        if len(places) != 1:
            return None
        field, name = fields[places[0]], known.get(places[0], names[places[0]])
        column = backticked(field.name)
        if isinstance(field.dataType, T.DayTimeIntervalType):
            return Term(column, "span", column=name, days=typed.days(column))
        sql, dtype = self._cleaned(column, part, field, name)
        kind = kind_of(dtype)
        if isinstance(dtype, (T.FloatType, T.DoubleType)):
            sql = comparable(sql, dtype)
        elif isinstance(dtype, T.DecimalType):
            kind = "decimal"
        vocabulary = self._vocabularies.get(name, Vocabulary())
        exact = role(name, self._study) == Role.VERBATIM
        if part.written is None:
            missing = set() if exact else given_missing(name, self._study)
            missing |= {"nan"} if kind == "real" else set()
            vocabulary = Vocabulary(missing=frozenset(missing), labels=vocabulary.labels)
        written = (part.written or {}).get(field.name)
        local = None
        if written and vocabulary.zoned:
            local = moment_sql(written, self._study)
        elif kind == "instant" and field.name in part.zones:
            zone = literal(part.zones[field.name])
            local = f"convert_timezone(current_timezone(), {zone}, CAST({sql} AS TIMESTAMP_NTZ))"
        return Term(
            sql if sql == column else f"({sql})",
            None if kind == "bytes" else kind,
            column=name,
            vocabulary=vocabulary,
            written=written,
            local=local,
            caseless=vocabulary.merged,
            exact=exact or (part.written is not None and not vocabulary.merged),
        )


def _day(term: Term | None, study: Study) -> str:
    """SQL for the day on the value's own clock. A number is a date only if it is like 20131231."""
    moment = "NULL"
    if term and (term.local or term.kind in DATES):
        moment = term.local or term.sql
    elif term and term.kind in ("text", *NUMERIC):
        iso_only = term.kind != "text" or term.vocabulary.dates
        moment = moment_sql(as_text(term.sql, str(term.kind)), study, iso_only)
    return f"CAST({moment} AS DATE)"


def _renamed(part: Part, taken: list[int], derived: dict[str, str]) -> DataFrame:
    ours = [*(f"c{i}" for i in range(len(taken))), *derived]
    frame = with_plain_names(part.frame)
    names = frame.columns
    formulas = {f"dem_{name}": unexpanded(sql, frame) for name, sql in derived.items()}
    rows = frame.select("*", *(F.expr(sql).alias(name) for name, sql in formulas.items()))
    distinct = len({name.lower() for name in names}) == len(names)
    if part.foreign and distinct and not is_sail(rows.sparkSession):
        # Spark's optimiser doubles a condition for each of its columns that is renamed, so
        # renaming after a dropna() over 30 columns would never finish. A generator's outputs
        # are new columns, of which it knows nothing.
        cells = [
            *(F.col(backticked(names[i])) for i in taken),
            *(F.col(f"dem_{name}") for name in derived),
        ]
        row = F.struct(*(cell.alias(name) for cell, name in zip(cells, ours, strict=True)))
        return rows.select(F.inline(F.array(row)))
    rows = rows.toDF(*(f"i{i}" for i in range(len(names))), *derived)
    return rows.selectExpr(*(f"i{i}" for i in taken), *derived).toDF(*ours)


def type_problems(patients: Patients, study: Study) -> Iterator[str]:
    numeric = study.analysis.numbers
    for name in patients.places:
        held = patients.dtype(name).simpleString()
        if patients.kind(name) == "nested":
            yield f"Column '{name}' is of type {held}. Turn it into text or a number first."
        elif name in numeric and patients.kind(name) not in (*NUMERIC, "void"):
            if patients.kind(name) in DATES or name in study.analysis.dates:
                suspect_dates(name, study.analysis)
            fix = "Cast it to a number"
            if name in study.analysis.durations:
                fix += " or, if it is a date, name the column of the start date in `since`"
            hint = "" if name in study.analysis.measured else f" {dates_hint(name, study.analysis)}"
            yield f"Column '{name}' {numeric[name]}, but is of type {held}. {fix}.{hint}"
        elif name in study.analysis.dated and patients.kind(name) in ("boolean", "bytes"):
            why = why_dated(name, study.analysis)
            yield f"Column '{name}' {why}, but is of type {held}. Remove that setting for it."
