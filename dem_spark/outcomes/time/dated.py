"""An event that the registry gives by its day, which is blank where there was none."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.engine.sql import first_of
from dem_spark.errors import raise_problems
from dem_spark.matching.days import Form
from dem_spark.matching.faults import Fault
from dem_spark.outcomes.base import Outcome, fixed_roles, role_clashes
from dem_spark.outcomes.time import axis, day_checks, day_faults, immortal, keys, recording, wording
from dem_spark.outcomes.time.base import FollowUpOutcome
from dem_spark.reading.names import Names
from dem_spark.study.definition import Analysis, Study
from dem_spark.study.layout import CENSORED, COMPETING, EVENT, Sign
from dem_spark.study.times import columns_among

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients, Source


@dataclass(frozen=True)
class DatedOutcome(FollowUpOutcome):
    """`name` is free. Its `given` column is the time of a row's first event."""

    date: tuple[str, ...] = ()

    forms = ("{date: COLUMN}",)
    examples = ("'stroke=date:stroke_date;competing:death_date'",)
    readers: ClassVar[Mapping[str, Callable[[Any], Any]]] = {
        "date": keys.event_columns,
        **keys.READERS,
    }
    list_keys = ("date", *keys.LISTS)
    time_key = "date"

    @classmethod
    def parse(cls, value: Any) -> Outcome | None:
        if not isinstance(value, Mapping) or "date" not in value:
            return None
        if clash := next((key for key in ("time", "status", "event") if key in value), None):
            raise ValueError(
                f"has both `date` and `{clash}`. Keep `date` if the column is blank where there "
                "was no event. If it holds everyone's last day, give it as `time`, with a status"
            )
        read = cls.fields_from(value, "an outcome from dates")
        if not read.get("date"):
            raise ValueError("needs `date`: one or more columns with the day of the event")
        # A default for every outcome may name this one's own event, which outranks it.
        for key in ("competing", "until"):
            read[key] = tuple(day for day in read.get(key, ()) if day not in read["date"])
        return cls(**read)

    def setting(self) -> Any:
        return {"date": list(self.date), **super().setting()}

    @property
    def value_column(self) -> None:
        return None

    @property
    def ends(self) -> tuple[str, ...]:
        return self.date

    @property
    def dates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*columns_among((self.since,)), *self.date, *self.limits)))

    @property
    def event_days(self) -> tuple[str, ...]:
        return (*self.date, *self.competing)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.dates

    @property
    def needed(self) -> tuple[str, ...]:
        return columns_among((self.since,))

    def contradictions(self, analysis: Analysis) -> Iterator[str]:
        roles = fixed_roles(analysis) | dict.fromkeys(analysis.keys, "matched on")
        roles |= {o.value_column: "an outcome" for o in analysis.outcomes if o.value_column}
        for column in self.date:
            yield from role_clashes(self, "date", column, roles | {self.since: "`since`"}, analysis)
        yield from self.day_clashes(analysis)

    @property
    def on_calendar(self) -> bool:
        return self.has_dates

    def settled(self, source: Source) -> Outcome:
        if self.from_the_match:
            return self
        known = axis.forms(self, source)
        has_dates = Form.DATES in known.values()
        raise_problems(list(axis.problems(self, known, has_dates)))
        return self.on_axis(has_dates) if known else self

    def as_given(self, patients: Patients) -> dict[str, str]:
        everything = (*self.event_days, *self.until)
        return self.times_given(patients) | {
            self.given: axis.earliest(self, patients, self.date),
            self.given_time: axis.earliest(self, patients, everything),
        }

    def as_meant(self, patients: Patients, study: Study) -> str:
        """On one day the event outranks a competing one, and that outranks censoring."""
        cases = [(f"{self.given} = {self.given_time}", EVENT)]
        if self.competing:
            cases.append((f"{self.given_competing} = {self.given_time}", COMPETING))
        return first_of(cases, otherwise=CENSORED)

    @property
    def lacking(self) -> str:
        return f"{self.given_time} IS NULL"

    def lack(self, rows: str) -> str:
        start = f"no '{self.since}', or " if self.needed else ""
        return (
            f"The outcome '{self.name}' has {start}no date at all, in {rows} with another "
            "outcome. Everyone needs a start. Whoever has no event also needs a last day: add the "
            "end of the study to `until`, if it is not there."
        )

    def faults(self, patients: Patients) -> Iterator[Fault]:
        yield from day_faults.unreadable(self, patients)
        yield from day_faults.before_the_start(self, patients)
        yield from day_faults.too_long(self)

    def signs(self, patients: Patients, analysis: Analysis) -> dict[str, Sign]:
        recorded = recording.signs(self, patients, analysis)
        recorded |= immortal.signs(self, patients, analysis)
        return recorded | day_checks.signs(self, patients, analysis)

    def suspicions(self, scan: Scan) -> Iterator[Diagnostic]:
        yield from day_checks.suspicions(self, scan)
        yield from recording.suspicions(self, scan)
        yield from immortal.suspicions(self, scan)

    def definition(self, names: Names, quote: str) -> str:
        return wording.span(self, names, quote)
