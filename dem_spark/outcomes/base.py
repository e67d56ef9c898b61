"""What every kind of outcome knows, from its settings to its words in the report."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

from dem_spark.checks.diagnostic import Diagnostic
from dem_spark.matching.faults import Fault
from dem_spark.reading.names import Names
from dem_spark.stats.assembly import Estimator
from dem_spark.stats.measure import Measure
from dem_spark.stats.schemas import Row
from dem_spark.stats.shapes import Array
from dem_spark.stats.tables import SmallTables, both
from dem_spark.study import formats
from dem_spark.study.definition import FREE, Analysis, Study
from dem_spark.study.estimands import Estimand
from dem_spark.study.layout import Indicator, Quantity, Rate, Sign
from dem_spark.study.times import Day, TimeUnit, Window
from dem_spark.study.values import EMPTY
from dem_spark.study.words import listing, name_key

if TYPE_CHECKING:
    from dem_spark.matching.scan import Scan
    from dem_spark.reading.source import Patients, Source
    from dem_spark.totals.stage import Clusters

Kind = TypeVar("Kind", bound="Outcome")


class Line(NamedTuple):
    """A row of an outcome's table in the card and the report, with a figure for each group."""

    label: str
    text: Callable[[Row, str], str]  # from a row and a group
    of_pairs: bool = False  # whether that row is of `summary`, and not of the first measure
    needs_matched_sets: bool = False  # whether its figures are null where pools overlap


@dataclass(frozen=True)
class Outcome(ABC):
    """`name` is its key in the settings, and as a rule its first column."""

    name: str = ""
    position: int = field(default=0, metadata=FREE)  # among the study's outcomes
    event: tuple[str, ...] = ()  # the values that the settings name as the event
    no_event: tuple[str, ...] = ()  # and those that they name in `other_side`
    at: tuple[float, ...] = field(default=(), metadata=FREE)  # its horizons
    window: Window = field(default_factory=Window)  # the part of a follow-up that counts
    levels: tuple[str, ...] = field(default=(), metadata=FREE)  # once the scan has found them

    forms: ClassVar[tuple[str, ...]]  # how the settings declare it
    examples: ClassVar[tuple[str, ...]]  # the same as flags, for the help
    readers: ClassVar[Mapping[str, Callable[[Any], Any]]] = {}  # of its keys in the settings
    list_keys: ClassVar[tuple[str, ...]] = ()  # those whose flag takes a list with commas
    event_key: ClassVar[str] = "event"
    other_side: ClassVar[str] = "no_event"
    naming_values: ClassVar[str] = "{event: LABEL}"
    has_levels: ClassVar[bool] = False
    has_curves: ClassVar[bool] = False  # Then its keys hold a time and an ending, for `follow_up`.
    has_distribution: ClassVar[bool] = False  # whether its events over all matchings are counted
    has_events: ClassVar[bool] = True  # whether `crude` counts the patients with its event
    # Its estimates before matching stand in `crude`, or else in `table` under the estimand crude.
    table: ClassVar[str] = "effects"
    has_estimands: ClassVar[bool] = True  # whether `table` has rows for each estimand
    crude_table: ClassVar[str | None] = "crude"
    shown_figures: ClassVar[tuple[str, ...]] = ("mean",)  # those of each group that a report has
    events_label: ClassVar[str] = "Events"  # the name of its `weighted_events`

    # Its settings

    @classmethod
    @abstractmethod
    def parse(cls, value: Any) -> Outcome | None:
        """None if the value declares another kind. A ValueError says what is wrong with it."""

    @classmethod
    def with_defaults(cls, value: Any, follow_up: Mapping[str, Any]) -> Any:
        """The declaration with the keys of `follow_up`, if it is of this kind and takes them."""
        return value

    @abstractmethod
    def setting(self) -> Any:
        """The plain value that parses back to it."""

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def value_column(self) -> str | None:
        """The column that `event` and the levels are values of, if it has one."""
        return self.name

    @property
    def needed(self) -> tuple[str, ...]:
        """Its columns without which a row lacks it."""
        return self.columns

    @property
    def numbers(self) -> dict[str, str]:
        """Its columns that must hold numbers, each with the words that say why."""
        return {}

    @property
    def durations(self) -> tuple[str, ...]:
        """Its columns that hold a follow-up time as a number."""
        return ()

    @property
    def dates(self) -> tuple[str, ...]:
        """Its columns that hold the start or the end of a follow-up."""
        return ()

    @property
    def days(self) -> tuple[Day | None, ...]:
        """Its `dates`, and any days that are the same for everyone."""
        return ()

    @property
    def event_days(self) -> tuple[str, ...]:
        """Those of `dates` that are blank where the event did not happen."""
        return ()

    @property
    def horizons(self) -> dict[float, float]:
        """Each of `at`, with the last time that a follow-up must reach for it."""
        return {at: at for at in self.at}

    @property
    def horizons_inside(self) -> list[float]:
        return [at for at, last in self.horizons.items() if self.window.holds(last)]

    @property
    def units(self) -> dict[str, TimeUnit]:
        """Its columns of time whose unit the settings name."""
        return {}

    @property
    def time_unit(self) -> TimeUnit | None:
        """That of its follow-up or person-time, if it has one and the unit is known."""
        return None

    @property
    def listed(self) -> tuple[str, ...]:
        """Every value that the settings name."""
        return self.event + self.no_event

    @property
    def is_yes_no(self) -> bool:
        """Whether its column must hold 0/1, true/false or yes/no."""
        return False

    def contradictions(self, analysis: Analysis) -> Iterator[str]:
        """What is wrong between its settings and the others."""
        return self.overlaps()

    def overlaps(self) -> Iterator[str]:
        for value in (value for value in self.event if value in self.no_event):
            yield (
                f"'{value}' is both `{self.event_key}` and `{self.other_side}` of '{self.name}'. "
                "Keep it in one."
            )

    def ambiguities(self) -> Iterator[str]:
        """What its settings leave open, which is said only if no row has a fault."""
        return iter(())

    def respelled(self, spell: Callable[[str, str, Iterable[str]], tuple[str, ...]]) -> Outcome:
        """`spell` takes a setting's name, a column and values, and gives the column's spellings."""

        def spelled(setting: str, values: tuple[str, ...]) -> tuple[str, ...]:
            each = (
                [v] if v == EMPTY else spell(setting, self.value_column or "", [v]) for v in values
            )
            return tuple(dict.fromkeys(chain.from_iterable(each)))

        event = spelled(self.event_key, self.event)
        no_event = spelled(self.other_side, self.no_event)
        return replace(self, event=event, no_event=no_event)

    def in_risk_sets(self) -> Outcome:
        """With a clock that starts on the day of each match, if it has a clock."""
        return self

    def on_axis(self, on_calendar: bool) -> Outcome:
        """With the unit that follows from whether its days are dates or numbers."""
        return self

    def settled(self, source: Source) -> Outcome:
        """With what only the input can tell. It raises where the columns cannot serve."""
        return self

    def merged_with(self: Kind, other: Outcome) -> Kind:
        """With what another result of the same study asks for besides."""
        return replace(self, at=tuple(sorted({*self.at, *other.at})))

    def with_levels(self, levels: Collection[str]) -> Outcome:
        return self

    @property
    def reference_level(self) -> str | None:
        """The level that its others are held against, if they are not each against the rest."""
        return None

    def with_reference(self, level: str | None) -> Outcome:
        return self

    # Its rows, as SQL over the columns of `Patients` and then over its own

    @property
    def given(self) -> str:
        """Our name for its first column as it is given."""
        return f"o{self.position}"

    @property
    def given_time(self) -> str:
        """Our name for the column of a row's time, if it has one."""
        return f"t{self.position}"

    @property
    def column(self) -> str:
        """Our name for that column as it is meant, and the start of the names of its totals."""
        return f"y{self.position}"

    def as_given(self, patients: Patients) -> dict[str, str]:
        return {self.given: patients.value(self.columns[0])}

    @abstractmethod
    def as_meant(self, patients: Patients, study: Study) -> str:
        """Null where the value is missing, and also where it is not valid."""

    @property
    def lacking(self) -> str:
        """True of a row that lacks it."""
        return f"{self.given} IS NULL"

    def lack(self, rows: str) -> str:
        """What to say of rows that lack it, and have another outcome."""
        timing = listing(self.needed[1:])
        return (
            f"The outcome '{self.name}'{timing and f', or its time ({timing}),'} is missing in "
            f"{rows} with another outcome."
        )

    @property
    def unfollowed(self) -> str | None:
        """True of a row whose follow-up ends before it starts, if that leaves a row out."""
        return None

    @property
    def invalid(self) -> str:
        """True of a row whose value has no meaning."""
        return f"{self.given} IS NOT NULL AND {self.column} IS NULL"

    def faults(self, patients: Patients) -> Iterator[Fault]:
        return iter(())

    def signs(self, patients: Patients, analysis: Analysis) -> dict[str, Sign]:
        """What the scan keeps for `suspicions`."""
        return {}

    def suspicions(self, scan: Scan) -> Iterator[Diagnostic]:
        """What the scan makes doubtful. It raises where no figure can be read at all."""
        return iter(())

    # Its totals

    @property
    def indicators(self) -> list[Indicator]:
        return []

    @property
    def quantities(self) -> list[Quantity]:
        return []

    @property
    def variable(self) -> Indicator | Quantity | None:
        """The one whose expectation and variance stand in `clusters`."""
        return None

    @property
    def rate(self) -> Rate | None:
        """Its `quantities`, if they make a rate."""
        return None

    @property
    def contributions(self) -> dict[str, str]:
        """What a patient adds to each indicator and quantity that the scan totals itself."""
        return {}

    @property
    def keys(self) -> dict[str, str]:
        """The columns by which the scan splits a pattern, where it cannot total the outcome."""
        return {}

    @property
    def cause(self) -> str:
        """The key that holds the value of a competing event, if it can have one."""
        return ""

    @property
    def totals_from_keys(self) -> dict[str, str]:
        return {}

    @property
    def cluster_terms(self) -> dict[str, str]:
        """Formulas in a matched cluster's totals, whose sums by shape are in `Scope.moments`."""
        return {}

    # Its estimates

    @abstractmethod
    def measures(self, horizon: float | None = None) -> Sequence[Measure]:
        """The measures of one finding. The first stands for the finding in a list."""

    @property
    def rate_measures(self) -> Sequence[Measure]:
        """Those of its rows in the table `rates`, where its `table` is another."""
        return ()

    @property
    def conditional_measures(self) -> Sequence[Measure]:
        """Those of its rows in the table `conditional`."""
        return ()

    @abstractmethod
    def estimator(self, clusters: Clusters) -> Estimator: ...

    def follow_up_lengths(self, tables: SmallTables) -> dict[str, float]:
        """How far each of its times runs in a result, by which a merge compares their units."""
        return {}

    def weighted_events(
        self, tables: SmallTables, row: Row, horizon: float | None, estimand: Estimand
    ) -> Array | None:
        """Each group's behind a finding, if it has any to count. `row` is that of `summary`."""
        return None

    # What its estimates give away

    @abstractmethod
    def events(self, tables: SmallTables, row: Row, horizon: float | None) -> tuple[Array, Array]:
        """Each group's real events behind a finding: of the matchable patients, and of all.

        `row` is the finding's in `summary`.
        """

    def followed(self, tables: SmallTables, row: Row) -> Array:
        """Each group's matchable patients who count in its estimates."""
        return both("matchable", row)

    def given_away(self, tables: SmallTables, events: Array, others: Array) -> tuple[bool, bool]:
        """Whether its estimates tell the events of all its findings, and the other patients."""
        return True, True

    # Its words

    def estimand_lines(self) -> list[Line]:
        """Each group's figures under the study's estimand."""
        return []

    def lines(self, estimand: Estimand) -> list[Line]:
        """The same, with those of the 1:1 pairs."""
        return self.estimand_lines()

    def moment(self, time: float) -> str:
        """A horizon in words."""
        return f"time {formats.moment(time)}"

    @property
    def window_words(self) -> str:
        """Such as "after 30 days". It is empty if the whole follow-up counts."""
        start, end = self.window
        after = [f"after {self.moment(start)}"] if start else []
        up_to = [f"up to {self.moment(end)}"] if end < math.inf else []
        return " and ".join(after + up_to)

    def time_axis(self, names: Names, unit: TimeUnit | None = None) -> str:
        """The label of an axis of its time, which may be drawn in another unit than its own."""
        return ""

    def competing_events(self, names: Names, quote: str = "'") -> str:
        """They are in words, or empty text if it has none."""
        return ""

    def notes(self, names: Names) -> list[str]:
        """What a reader must know beside its figures."""
        return []

    def method(self, names: Names) -> Iterator[str]:
        """Its sentences of the methods paragraph."""
        return iter(())


def role_clashes(
    outcome: Outcome, key: str, column: str, roles: Mapping[Any, str], analysis: Analysis
) -> Iterator[str]:
    """A problem if the column in an outcome's `key` has one of these roles, or two spellings."""
    same = [other for other in analysis.columns if name_key(other) == name_key(column)]
    start = f"Column '{column}' is the `{key}` of '{outcome.name}', and also"
    if role := next((roles[other] for other in same if other in roles), None):
        yield f"{start} {role}. Name another column for one of the two."
    elif len(same) > 1:
        yield f"{start} used in another spelling. Spell {listing(same)} alike."


def fixed_roles(analysis: Analysis) -> dict[Any, str]:
    """The columns that cannot serve an outcome."""
    treatment = analysis.treated_on or analysis.treatment
    return {treatment: "the treatment", analysis.id: "`id`", analysis.count: "`count`"}
