"""A piece of the condition as SQL, and the same piece as a number, a date, text or a truth."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import Enum

from dem_spark.checks import catalog
from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import as_text, double, literal
from dem_spark.errors import DemError
from dem_spark.reading.cleaning.dates_in_sql import is_date_sql, moment_sql
from dem_spark.reading.cleaning.vocabulary import Vocabulary, comparable
from dem_spark.study.criteria import about
from dem_spark.study.definition import Study
from dem_spark.study.layout import NUMERIC
from dem_spark.study.words import NO, YES, is_slip

NEAR_MISS, DATE_AS_NUMBER = -2, -1
DATES = ("date", "time", "instant")

_NUMBER = "^ *[-+]?([0-9]+([.][0-9]*)?|[.][0-9]+)([eE][-+]?[0-9]+)? *$"


class Stake(Enum):
    """What a null would do in this place, if it stood for a value that could not be read."""

    EXCLUDES = "the row is not chosen, as with false"
    NEGATED = "the row is not chosen, as with true"
    HIDDEN = "something else takes its place"

    def turned(self) -> Stake:
        return {Stake.EXCLUDES: Stake.NEGATED, Stake.NEGATED: Stake.EXCLUDES}.get(self, self)


class Needed(str, Enum):
    """What `where` needs a column to hold. The value is its name in a message."""

    NUMBER = "number"
    DATE = "date"
    TIME_OF_DAY = "time of day"
    YES_NO = "yes/no"


@dataclass(frozen=True)
class Doubt:
    """Why some rows cannot be judged. The scan counts them, and the run then stops."""

    column: str
    wanted: Needed
    held: str  # the kind of the column
    criterion: str | None = None


@dataclass(frozen=True)
class Term:
    sql: str
    kind: str | None = None  # as in engine/kinds.py, or span; None if only the engine knows
    value: str | None = None  # what it stands for, if it is a literal
    column: str | None = None  # the first column that it reads, for messages
    # Only a bare column has `vocabulary`, `written` and `local`: `derived` drops them.
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    written: str | None = None  # SQL for the cell as the file spells it
    local: str | None = None  # SQL for the time on the clock, if the column has a zone
    caseless: bool = False  # whether it is cleaned text, in which case does not count
    exact: bool = False  # whether it must be compared as it is spelt, as a `verbatim` column is
    days: str | None = None  # SQL for the length of a span

    def derived(self, sql: str, kind: str | None) -> Term:
        return Term(sql, kind, column=self.column, caseless=self.caseless, exact=self.exact)


class Converter:
    """Notes, for each conversion that can fail, the SQL that is true where it did."""

    def __init__(self, study: Study, on_sail: bool = False) -> None:
        self.study, self.on_sail = study, on_sail
        self.unchecked: list[str] = []  # the functions that Sail may compute otherwise than Spark
        self.warnings: list[Diagnostic] = []
        self.by_year: list[str] = []  # SQL of the numbers that are compared with a year
        self.failures: list[tuple[str, Stake, Doubt]] = []

    def checked(
        self, term: Term, sql: str, kind: str, wanted: Needed, stake: Stake, only: str = "true"
    ) -> Term:
        if term.column and only != "false":
            present = (
                f"trim({term.sql}) <> ''" if term.kind == "text" else f"{term.sql} IS NOT NULL"
            )
            doubt = Doubt(term.column, wanted, str(term.kind))
            self.failures.append((f"{present} AND {only} AND {sql} IS NULL", stake, doubt))
        return term.derived(sql, kind)

    def note_absent(self, term: Term, values: list[str]) -> None:
        """A word that a cleaned column lacks, but nearly has, is probably misspelt."""
        known = term.vocabulary.spellings
        for value in values:
            word = comparable(value)
            if word not in known and any(is_slip(other, word) for other in known):
                self.warnings.append(catalog.WHERE_MISSPELT(term.column, values={value: 0}))

    def number(self, term: Term, stake: Stake, lenient: bool = False, long: bool = False) -> Term:
        """`lenient` is for an equality, to which a word is simply another value."""
        if term.days:
            return term.derived(term.days, "real")
        if term.kind == "boolean":
            return term.derived(f"CAST({term.sql} AS INT)", "integer")
        if term.kind == "void":
            return term.derived("CAST(NULL AS DOUBLE)", "real")
        if term.kind != "text" or term.value is not None:
            return term
        labels, word = term.vocabulary.labels, f"lower(trim({term.sql}))"
        if labels.clash:
            raise labels.refuse_codes()
        dtype = "DECIMAL(38, 0)" if long else "DOUBLE"
        cases = [
            f"WHEN {word} = lower({literal(label)}) THEN CAST({int(code)} AS {dtype})"
            for code, label in labels.pairs
        ]
        cases.append(
            f"WHEN {term.sql} RLIKE '{_NUMBER}' THEN try_cast(trim({term.sql}) AS {dtype})"
        )
        if lenient:
            cases += [
                f"WHEN {word} IN {w} THEN CAST({n} AS {dtype})" for n, w in enumerate((NO, YES))
            ]
        sql, kind = f"(CASE {' '.join(cases)} END)", "decimal" if long else "real"
        return self.checked(term, sql, kind, Needed.NUMBER, stake, "false" if lenient else "true")

    def moment(self, term: Term, stake: Stake, lenient: bool = False, years: bool = False) -> Term:
        """With `years`, 2014 is the first day of that year."""
        if term.kind == "void":
            return term.derived("CAST(NULL AS DATE)", "date")
        if term.local:
            return self.checked(term, term.local, "time", Needed.DATE, stake)
        if term.kind not in ("text", *NUMERIC):
            return term
        text = term.sql if term.kind == "text" else as_text(term.sql, str(term.kind))
        iso_only = term.kind != "text" or term.vocabulary.dates
        sql = moment_sql(text, self.study, iso_only, years)
        only = is_date_sql(text) if lenient and term.kind == "text" else "true"
        return self.checked(term, sql, "time", Needed.DATE, stake, only)

    def day(self, term: Term, stake: Stake, lenient: bool = False, years: bool = False) -> Term:
        moment = self.moment(term, stake, lenient, years)
        return (
            moment if moment.kind == "date" else term.derived(f"CAST({moment.sql} AS DATE)", "date")
        )

    def clock(self, term: Term, stake: Stake, lenient: bool) -> Term:
        """The term as a time of day in the form 08:30:00."""
        time = f"trim({term.sql})"
        sql = (
            f"(CASE WHEN {time} RLIKE '^[0-9]{{1,2}}:[0-9]{{2}}$'"
            f" THEN concat(lpad({time}, 5, '0'), ':00')"
            f" WHEN {time} RLIKE '^[0-9]:[0-9]{{2}}:[0-9.]+$' THEN concat('0', {time})"
            f" WHEN {time} RLIKE '^[0-9]{{2}}:[0-9]{{2}}:[0-9.]+$' THEN {time}"
            f"{f' ELSE {time}' if lenient else ''} END)"
        )
        only = "false" if lenient else "true"
        return self.checked(term, sql, "text", Needed.TIME_OF_DAY, stake, only)

    def truth(self, term: Term, stake: Stake) -> Term:
        if term.kind == "void":
            return term.derived("CAST(NULL AS BOOLEAN)", "boolean")
        if term.kind not in ("text", *NUMERIC) or term.value is not None:
            return term
        word = f"lower(trim({self.text(replace(term, written=None)).sql}))"
        yes, no = list(YES), list(NO)
        for code, label in term.vocabulary.labels.pairs:
            if code in ("0", "1") and label.lower() not in YES + NO:
                (yes if code == "1" else no).append(label.lower())
        yes_sql, no_sql = (", ".join(map(literal, words)) for words in (yes, no))
        sql = (
            f"(CASE WHEN {word} IN ({yes_sql}) THEN true WHEN {word} IN ({no_sql}) THEN false END)"
        )
        return self.checked(term, sql, "boolean", Needed.YES_NO, stake)

    def text(self, term: Term, iso: bool = False) -> Term:
        """The term as the file spells it. With `iso`, any date has the form 2013-12-31."""
        if term.written and not (iso and term.vocabulary.dates):
            return term.derived(term.written, "text")
        if term.kind in (None, "text", "span") or term.value is not None:
            return term
        kind = "time" if term.kind == "instant" else term.kind
        return term.derived(f"({as_text(term.sql, kind)})", "text")


def number_literal(text: str, beside: list[Term]) -> Term:
    """Sail would compare a double as a decimal, and fail on a large one."""
    real = any(term.kind == "real" for term in beside) or "Inf" in text
    return Term(double(float(text)) if real else f"({text})", "real" if real else "decimal", text)


def mismatch(term: Term, held: str, wanted: str, fix: str) -> DemError:
    return DemError(f"`where` compares '{term.column}', which holds {held}, with {wanted}. {fix}")


def doubt_message(doubt: Doubt, rows: str) -> str:
    fixes = {
        Needed.NUMBER: "Correct those values or list them in `na`. If it holds codes, compare it "
        "with text in quotes, or use try_cast.",
        Needed.DATE: "List a word for unknown in `na`. Set `date_order` if day and month could be "
        "swapped, and `first_year` if years have two digits. Otherwise export dates as 2013-12-31.",
    }
    fix = fixes.get(doubt.wanted, "Correct those values, or list them in `na`.")
    if doubt.wanted == Needed.DATE and doubt.held != "text":
        fix = (
            "It holds plain numbers, perhaps the days that a spreadsheet or SAS counts. Export it "
            "as dates, or let `where` compare it with a number."
        )
    wanted = doubt.wanted.value
    problem = f"`where` needs a {wanted} in '{doubt.column}', and finds none in {rows}."
    return about(doubt.criterion, f"{problem} {fix}")
