"""A status at the end of a follow-up time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import first_of, is_among, is_filled, shown, yes_no
from dem_spark.errors import raise_problems
from dem_spark.matching.days import least
from dem_spark.matching.faults import Fault
from dem_spark.outcomes.base import Outcome, fixed_roles, role_clashes
from dem_spark.outcomes.named_values import is_one_of, listed_values, sides
from dem_spark.outcomes.time import axis, checks, keys, wording
from dem_spark.outcomes.time.base import FollowUpOutcome
from dem_spark.reading.cleaning.vocabulary import comparable
from dem_spark.reading.names import Names
from dem_spark.study import parsers
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.layout import CENSORED, COMPETING, EVENT, Sign
from dem_spark.study.times import DAYS, TimeUnit, columns_among
from dem_spark.study.values import EMPTY
from dem_spark.study.words import listing, truth

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients, Source


@dataclass(frozen=True)
class TimeOutcome(FollowUpOutcome):
    """`no_event` has the values that are censored. Without `status`, `name` is that column."""

    time: str = ""
    status: str | None = None

    forms = ("{time: COLUMN}",)
    examples = ("'died=time:days;at:30,365'",)
    readers: ClassVar[Mapping[str, Callable[[Any], Any]]] = {
        "time": parsers.name,
        **keys.READERS,
        "status": parsers.name,
        "event": listed_values,
        "censored": listed_values,
    }
    list_keys = keys.LISTS
    time_key = "time"
    other_side = "censored"
    naming_values = "{event: LABEL, censored: LABEL}"

    @classmethod
    def parse(cls, value: Any) -> Outcome | None:
        if not isinstance(value, Mapping) or not set(value) & (set(cls.readers) - {"event"}):
            return None
        if "no_event" in value:
            raise ValueError(
                f"knows {listing(cls.readers, 20)} for follow-up time, not 'no_event'. Name those "
                "values in `censored`"
            )
        read = cls.fields_from(value, "follow-up time")
        if "time" not in read:
            raise ValueError(
                "needs `time`: the column of the follow-up time, or of its last day. For a column "
                "with the day of the event alone, give `date`"
            )
        if read.get("since") and read.get("unit") == DAYS:
            del read["unit"]  # Dates give days anyway, and the study is the same without it.
        return cls(no_event=read.pop("censored", ()), **read)

    def setting(self) -> Any:
        status = {"status": self.status} if self.status else {}
        return {"time": self.time, **super().setting(), **status, **sides(self)}

    @property
    def value_column(self) -> str:
        return self.status or self.name

    @property
    def ends(self) -> tuple[str, ...]:
        return (self.time,)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.needed, *self.limits)))

    @property
    def needed(self) -> tuple[str, ...]:
        return self.value_column, *columns_among((self.since,)), self.time

    @property
    def numbers(self) -> dict[str, str]:
        return dict.fromkeys(self.durations, "is a follow-up `time`")

    @property
    def durations(self) -> tuple[str, ...]:
        return () if self._is_last_day else (self.time,)

    @property
    def _is_last_day(self) -> bool:
        """Whether `time` holds the day on which a follow-up ends, and not its length."""
        return bool(self.since) or self.from_the_match

    @property
    def dates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*(self.needed[1:] if self._is_last_day else ()), *self.limits)))

    @property
    def on_calendar(self) -> bool:
        return bool(self.since) or self.has_dates

    @property
    def time_unit(self) -> TimeUnit | None:
        return DAYS if self.since else self.unit

    @property
    def is_yes_no(self) -> bool:
        return not (self.event and self.no_event)

    @property
    def _event_is_yes(self) -> bool | None:
        """None where the values that are named do not tell which side of a yes/no status it is."""
        said = {truth(word) for word in self.event}
        said |= {None if truth(word) is None else not truth(word) for word in self.no_event}
        return None if len(said) > 1 else next(iter(said), True)

    def contradictions(self, analysis: Analysis) -> Iterator[str]:
        """Outcomes may share their times, and a start date may be matched on."""
        taken = fixed_roles(analysis)
        for other in (other for other in analysis.outcomes if other.value_column):
            if self._is_last_day or other is self or other.value_column not in other.numbers:
                taken[other.value_column] = "its status" if other is self else "an outcome"
        durations = dict.fromkeys(
            analysis.durations if self.since else (), "a time with no `since`"
        )
        matched = dict.fromkeys(analysis.keys, "matched on")
        roles = taken | matched | {self.since: "`since`"}
        yield from role_clashes(self, "time", self.time, roles | durations, analysis)
        if self.status:
            roles = fixed_roles(analysis) | dict.fromkeys(analysis.numbers, "a number") | matched
            roles |= {analysis.site: "`site`"} | dict.fromkeys(analysis.describe, "in `describe`")
            yield from role_clashes(self, "status", self.status, roles, analysis)
        yield from self.day_clashes(analysis)
        if self.since and self.unit:
            yield axis.wrong_unit(self)
        elif self.typed and not (self.time_unit or self.from_the_match):
            yield axis.unknown_unit(self)
        yield from self.overlaps()

    def ambiguities(self) -> Iterator[str]:
        if self.is_yes_no and self._event_is_yes is None:
            yield (
                f"The status '{self.value_column}' is yes/no, and {listing(self.listed)} does "
                "not say which is the event. Give both `event` and `censored`, or neither."
            )

    def settled(self, source: Source) -> Outcome:
        if (self.until or self.competing) and not self.from_the_match:
            raise_problems(list(axis.problems(self, axis.forms(self, source), self.on_calendar)))
        return self

    @property
    def given_end(self) -> str:
        """Our name for the time that its own column gives, which `until` may cut short."""
        return f"{self.given_time}_own" if self.until or self.competing else self.given_time

    def as_given(self, patients: Patients) -> dict[str, str]:
        own, limits = axis.earliest(self, patients, self.ends), self.times_given(patients)
        given = super().as_given(patients) | limits | {self.given_end: own}
        if limits:
            first = least([own, *limits.values()])
            given[self.given_time] = f"CASE WHEN {own} IS NOT NULL THEN {first} END"
        return given

    def as_meant(self, patients: Patients, study: Study) -> str:
        """On one day the event outranks a competing one, and that outranks censoring."""
        stated = self._stated(patients, study)
        if not (self.until or self.competing):
            return stated
        stands = f"{self.given_end} <=> {self.given_time} AND ({stated}) <> {CENSORED}"
        cases: list[tuple[str, object]] = [(f"({stated}) IS NULL OR {stands}", stated)]
        if self.competing:
            cases.append((f"{self.given_competing} = {self.given_time}", COMPETING))
        return first_of(cases, otherwise=CENSORED)

    def _stated(self, patients: Patients, study: Study) -> str:
        """How the follow-up ended by the status."""
        name = self.value_column
        column, kind = self.given, patients.kind(name)
        if self.is_yes_no:
            return (
                f"1 - {yes_no(column, kind)}"
                if self._event_is_yes is False
                else yes_no(column, kind)
            )
        known = is_filled(column, kind)
        unknown = sorted(set(map(comparable, study.input.na.given(name))))
        sharing = study.analysis.outcomes_in(name)
        if unknown and any(EMPTY in other.listed for other in sharing):  # see `given_missing`
            word = f"lower(trim({shown(column, kind)}))"
            known += f" AND NOT {is_among(word, 'text', unknown)}"
        censored, event = (is_one_of(column, kind, side) for side in (self.no_event, self.event))
        return first_of([(censored, CENSORED), (event, EVENT), (known, COMPETING)])

    @property
    def lacking(self) -> str:
        """Where the values are named, none is invalid, and an empty cell may have a meaning."""
        return (
            f"{self.given if self.is_yes_no else self.column} IS NULL OR {self.given_time} IS NULL"
        )

    def faults(self, patients: Patients) -> Iterator[Fault]:
        return checks.faults(self, patients)

    def signs(self, patients: Patients, analysis: Analysis) -> dict[str, Sign]:
        return checks.signs(self, patients, analysis)

    def suspicions(self, scan: Scan) -> Iterator[Diagnostic]:
        return checks.suspicions(self, scan)

    @property
    def keys(self) -> dict[str, str]:
        if not self.cause:
            return super().keys
        stated = f"status = 0 AND {self.column} = {COMPETING}"
        if self.competing:
            stated += f" AND NOT ({self.given_competing} <=> {self.given_time})"
        return super().keys | {self.cause: f"IF({stated}, {self.given}, NULL)"}

    @property
    def cause(self) -> str:
        return "" if self.is_yes_no else f"{self.column}_cause"

    def definition(self, names: Names, quote: str) -> str:
        if self._is_last_day:
            time = wording.span(self, names, quote)
        else:
            time = f"taken from {wording.columns(self.ends, names, quote)}"
            time += f", in {self.unit.name}" if self.unit else ""
        if self.status:
            time += f", with the status in {wording.columns([self.status], names, quote)}"
        if self.is_yes_no or (quote and not self.status):
            return time
        event, censored = (names.either(self.name, side) for side in (self.event, self.no_event))
        return f"{time}; {event} was the event, and {censored} was censored"

    def competing_events(self, names: Names, quote: str = "'") -> str:
        kinds = names.competing(self.name, quote), super().competing_events(names, quote)
        return ", and ".join(filter(None, kinds))
