"""Bring the sides of a comparison to one kind, as a reader would understand them."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from dem_spark.engine.sql import literal
from dem_spark.errors import DemError
from dem_spark.reading.cleaning import numbers
from dem_spark.reading.cleaning.dates import has_zone, written_date
from dem_spark.reading.cleaning.dates_in_sql import is_date_sql
from dem_spark.reading.cleaning.vocabulary import comparable
from dem_spark.reading.where.terms import DATES, Converter, Stake, Term, mismatch, number_literal
from dem_spark.study.layout import NUMERIC
from dem_spark.study.words import tidy, truth

Change = Callable[[Term], Term]

_CLOCK = re.compile(r"([0-9]{1,2}):([0-9]{2})(:[0-9]{2})?")
_YEAR = re.compile("[12][0-9]{3}")
_RECENT_YEAR = re.compile("(19|20)[0-9]{2}")
_MONTH = re.compile("([12][0-9]{3})(?:[-m](0?[1-9]|1[0-2])|q([1-4]))")  # also as Stata shows them


@dataclass
class Comparison:
    """`ordered` is false for an equality. With `loose`, case and spaces count in no column."""

    convert: Converter
    terms: list[Term]
    ordered: bool
    stake: Stake
    loose: bool

    def agreed(self) -> list[Term]:
        """The terms in their order, brought to one kind."""
        values, given = self._values, self._given
        if not values or any(term.kind is None for term in values if term.sql != "NULL"):
            if any(term.kind == "real" for term in values):
                return self._each(given=self._plain_number)
            return self.terms
        subject = values[0]
        labelled = next((term for term in values if term.vocabulary.labels.pairs), None)
        if labelled and (given or self.ordered):
            return self._labelled(labelled)
        kinds = {term.kind for term in self.terms}
        if self._is_about_dates():
            return self._dates(subject)
        if subject.kind == "text" and given and all(_CLOCK.fullmatch(text) for text in given):
            return self._each(
                lambda term: self.convert.clock(term, self.stake, not self.ordered),
                lambda term: Term(_clock(str(term.value)), "text"),
            )
        if "boolean" in kinds and all(truth(text) is not None for text in given):
            return self._each(
                lambda term: self.convert.truth(term, self.stake),
                lambda term: Term(str(truth(str(term.value))).lower(), "boolean"),
            )
        strays = self.ordered and subject.vocabulary.strays and all(map(numbers.is_number, given))
        if kinds & {*NUMERIC, "boolean"} or (strays and given):
            return self._numbers(subject)
        return self._texts(subject) if kinds <= {"text", "void", None} else self.terms

    @property
    def _values(self) -> list[Term]:
        return [term for term in self.terms if term.value is None and term.sql != "NULL"]

    @property
    def _given(self) -> list[str]:
        return [tidy(term.value) for term in self.terms if term.value is not None]

    @property
    def _by_period(self) -> bool:
        """Whether the values are all years, or all months."""
        given = self._given
        return bool(given) and any(all(map(form.fullmatch, given)) for form in (_YEAR, _MONTH))

    @property
    def _lenient(self) -> bool:
        return not self.ordered and self.stake == Stake.EXCLUDES

    def _each(
        self, value: Change = lambda term: term, given: Change = lambda term: term
    ) -> list[Term]:
        """The terms, with `given` applied to the literals and `value` to all others but NULL."""
        return [
            term if term.sql == "NULL" else value(term) if term.value is None else given(term)
            for term in self.terms
        ]

    def _plain_number(self, term: Term) -> Term:
        return number_literal(str(term.value), self._values) if term.kind in NUMERIC else term

    def _labelled(self, subject: Term) -> list[Term]:
        labels = subject.vocabulary.labels
        for term in self.terms:
            text = str(term.value)
            if term.kind in NUMERIC and labels.of(text) and labels.codes(text) not in ([], [text]):
                raise DemError(
                    f"In `where`, {text} is both a code and a label of '{subject.column}'. Name "
                    "the value by its label, in quotes."
                )
        by_label = len(self._values) == 1 or all(map(labels.codes, self._given))
        if subject.kind == "text" and not self.ordered and by_label:
            return self._texts(subject)

        def coded(term: Term) -> Term:
            codes = labels.codes(str(term.value)) if term.value is not None else []
            if codes and labels.clash and not labels.held_as_codes:
                raise labels.refuse_codes()
            return replace(term, value=codes[0], kind="decimal") if codes else term

        self.terms = list(map(coded, self.terms))
        return self._numbers(subject)

    def _is_about_dates(self) -> bool:
        values, given = self._values, self._given
        if any(term.kind in DATES for term in self.terms):
            return True
        first_year = self.convert.study.input.first_year
        dates = [written_date(text, first_year, usual=True) for text in given]
        if any(term.vocabulary.dates for term in values):
            return (
                self.ordered or len(values) > 1 or (bool(dates) and all(dates)) or self._by_period
            )
        if values[0].kind in NUMERIC and given and all(map(_MONTH.fullmatch, given)):
            return True
        if not dates or not all(date and not date.short_year for date in dates):
            return False
        # Text that is compared with text in its own spelling needs no reading.
        as_typed = values[0].kind == "text" and not all(text[4:5] == "-" for text in given)
        return self.ordered or not as_typed

    def _dates(self, subject: Term) -> list[Term]:
        convert, stake, given = self.convert, self.stake, self._given

        def day(term: Term) -> Term:
            return Term(f"DATE '{self._iso(subject, str(term.value))}'", "date")

        if any(term.kind in NUMERIC and not term.column for term in self._values):
            dated = next((term for term in self._values if term.column), None)
            if dated and (dated.kind in DATES or dated.vocabulary.dates):
                fix = "Write a date as '2013-12-31', in quotes, or take the column's year()."
                raise mismatch(dated, "dates", "a computed number", fix)
        if given and all(map(_YEAR.fullmatch, given)):
            return self._each(
                lambda term: term.derived(f"year({convert.day(term, stake).sql})", "integer"),
                lambda term: Term(str(term.value), "integer"),
            )
        months = [_MONTH.fullmatch(text.lower()) for text in given]
        if given and all(months):
            unit = "QUARTER" if any(month and month[3] for month in months) else "MONTH"
            return self._each(
                lambda term: term.derived(
                    f"trunc({convert.day(term, stake).sql}, '{unit}')", "date"
                ),
                day,
            )
        moments = [self._iso(subject, text) for text in given]
        whole_days = bool(given) and not any(":" in text for text in (*given, *moments))
        if whole_days or (not given and any(term.kind == "date" for term in self.terms)):
            # A person who writes "up to 31 December" means all of that day.
            years = bool(given) and all(iso[5:] in ("01-01", "12-31") for iso in moments)
            return self._each(lambda term: convert.day(term, stake, self._lenient, years), day)
        if not given or any(map(has_zone, given)):  # so instants are meant, and not the clock
            self.terms = [replace(term, local=None) for term in self.terms]
        zoned = any(term.kind == "instant" and not term.local for term in self.terms)
        dtype = "TIMESTAMP" if zoned else "TIMESTAMP_NTZ"

        def moment(term: Term) -> Term:
            text = tidy(str(term.value))
            iso = self._iso(subject, text)
            if len(iso) == 10:
                iso += " 00:00:00"
            if zoned and has_zone(text):
                iso += "Z"
            return Term(f"CAST('{iso}' AS {dtype})", "time")

        return self._each(
            lambda term: term.derived(
                f"CAST({convert.moment(term, stake, self._lenient).sql} AS {dtype})", "time"
            ),
            moment,
        )

    def _iso(self, subject: Term, text: str) -> str:
        study, text = self.convert.study, tidy(text)
        if month := _MONTH.fullmatch(text.lower()):
            text = f"{month[1]}-{month[2] or 3 * int(month[3]) - 2}-01"
        text = re.sub("^([12][0-9]{3})([0-9]{2})([0-9]{2})$", r"\1-\2-\3", text)
        text = re.sub("^([12][0-9]{3})$", r"\1-01-01", text)
        text = re.sub(r"^([0-9]{4}-[0-9]{2}-[0-9]{2}[ T][0-9]{2})$", r"\1:00", text)
        written = written_date(text, study.input.first_year, usual=True)
        readings = {} if not written or written.short_year else written.readings
        order = study.input.date_order
        options = {readings[order]} if order in readings else set(readings.values())
        if len(options) != 1:
            fix = "Write it as '2013-12-31', in quotes"
            if options:
                fix += ", or set `date_order`"
            raise mismatch(subject, "dates", "a value that is no clear date", f"{fix}.")
        return options.pop()

    def _numbers(self, subject: Term) -> list[Term]:
        given = {text: _number(text) for text in self._given}
        if None in given.values():
            if self.ordered:
                raise mismatch(
                    subject,
                    "numbers",
                    "text that is no number",
                    "Write a number, such as 6.1 or, to compare codes as text, list the column in "
                    "`verbatim`.",
                )
            return self._texts(subject)
        long = any(str(number).isdigit() and len(str(number)) > 15 for number in given.values())
        if subject.kind in NUMERIC and given and all(map(_RECENT_YEAR.fullmatch, given)):
            self.convert.by_year.append(subject.sql)
        convert = self.convert
        self.terms = self._each(lambda term: convert.number(term, self.stake, self._lenient, long))
        return self._each(
            given=lambda term: number_literal(str(given[tidy(str(term.value))]), self._values)
        )

    def _texts(self, subject: Term) -> list[Term]:
        values, vocabulary = self._values, subject.vocabulary
        if len(values) == 1 and not self.ordered and (vocabulary.merged or subject.kind in NUMERIC):

            def spelled(term: Term) -> Term:
                text = str(term.value)
                text = vocabulary.spell(text)[0] if vocabulary.merged else comparable(text, True)
                return Term(literal(text), "text")

            return self._each(lambda term: self.convert.text(replace(term, written=None)), spelled)
        is_typed = not any(term.caseless or term.exact for term in values)
        if is_typed and (self._by_period or (self.ordered and not self._given)):
            self.terms = self._each(self._sortable)
        elif is_typed and self.loose and self.ordered and all(map(numbers.is_number, self._given)):
            return self._numbers(subject)
        return caseless([self.convert.text(term) for term in self.terms], self.loose)

    def _sortable(self, term: Term) -> Term:
        """Typed text may hold dates, which sort only in ISO form, cut to the period."""
        moment = self.convert.moment(term, Stake.HIDDEN, lenient=True).sql
        iso = f"regexp_replace(CAST({moment} AS STRING), ' 00:00:00$', '')"
        iso = f"substr({iso}, 1, {len(self._given[0])})" if self._given else iso
        is_date = f"length({term.sql}) > 5 AND {is_date_sql(term.sql)}"
        return term.derived(f"(CASE WHEN {is_date} THEN {iso} ELSE {term.sql} END)", "text")


def caseless(terms: list[Term], loose: bool) -> list[Term]:
    """The terms in lower case, if one is cleaned text. `loose` lowers and trims typed text too."""
    if any(term.exact for term in terms) or not any(term.column for term in terms):
        return terms
    if any(term.caseless for term in terms):
        form = "lower({})"
    elif loose and all(term.kind == "text" for term in terms):
        form = "lower(trim({}))"
    else:
        return terms
    return [
        term if term.sql == "NULL" else term.derived(_changed(term, form), "text") for term in terms
    ]


def _changed(term: Term, form: str) -> str:
    """A plain value is changed here, since some places take nothing but a literal."""
    is_plain = term.kind == "text" and term.value is not None and term.value.isascii()
    return term.sql.lower() if is_plain and "\\" not in term.sql else form.format(term.sql)


def _number(text: str) -> str | None:
    if numbers.is_number(text) and numbers.unclear_mark(text) != ",":
        return numbers.number(text)
    return None if truth(text) is None else str(int(bool(truth(text))))


def _clock(text: str) -> str:
    hour, minute, *second = tidy(text).split(":")
    return f"'{int(hour):02}:{minute}:{second[0] if second else '00'}'"
