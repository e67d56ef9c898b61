"""A study: the checked settings of one run, in four records. docs/settings.md describes each."""

from __future__ import annotations

from dataclasses import Field, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from dem_spark.study.criteria import Where
from dem_spark.study.estimands import ATM, Estimand
from dem_spark.study.periods import DateBins
from dem_spark.study.terms import CASE_CONTROL, COHORT, RISK_SET_SAMPLE, Terms
from dem_spark.study.times import Day, Length, columns_among
from dem_spark.study.values import Bins, Label, Missing, Round, plain
from dem_spark.study.words import positions

if TYPE_CHECKING:
    from dem_spark.outcomes.base import Outcome

# The results of a merge must agree on every field of the analysis, and of an outcome, that does
# not have this mark.
FREE = {"free": True}


@dataclass(frozen=True)
class InputSettings:
    """Where the patients are, and how to read them."""

    paths: tuple[str, ...] = field(default=(), metadata={"setting": "input"})
    table: str | None = None
    input_version: int | None = None
    where: Where = field(default_factory=Where)
    source: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    first_year: int | None = None
    sheet: str | None = None
    na: Missing = field(default_factory=Missing)


@dataclass(frozen=True)
class Analysis:
    """What is compared, and who may be matched with whom."""

    # In a case-control study, `treatment` is this column too, and `outcomes` are the exposures.
    case: str | None = None
    reference: dict[str, str] = field(default_factory=dict)
    treatment: str = ""
    treated: str = ""
    control: str | None = None
    covariates: tuple[str, ...] = ()
    bins: dict[str, Bins] = field(default_factory=dict)
    groups: dict[str, dict[str, tuple[str, ...]]] = field(default_factory=dict)
    outcomes: tuple[Outcome, ...] = ()
    missing: str = "match"
    missing_outcomes: str = "error"
    by: tuple[str, ...] = ()
    describe: tuple[str, ...] = field(default=(), metadata=FREE)
    site: str | None = None
    id: str | None = field(default=None, metadata=FREE)
    count: str | None = field(default=None, metadata=FREE)
    estimand: Estimand = ATM
    relax: tuple[Round, ...] = ()
    alpha: float = 0.05
    verbatim: tuple[str, ...] = ()
    treated_on: str | None = None
    eligible_from: Day | None = None
    eligible_until: tuple[Day, ...] = ()
    censor_pairs: bool = True
    within: dict[str, Length] = field(default_factory=dict)  # That of a date has the unit days.
    # Whether the days of risk sets are dates. Only the data tell, so it is no setting.
    on_calendar: bool = field(default=False, metadata=FREE | {"is_found": True})

    @property
    def terms(self) -> Terms:
        if self.case:
            return CASE_CONTROL
        return RISK_SET_SAMPLE if self.treated_on and not self.outcomes else COHORT

    @property
    def matching_days(self) -> tuple[Day | None, ...]:
        """In risk sets, the days that say when one is treated and when one may be matched."""
        return self.treated_on, self.eligible_from, *self.eligible_until

    @property
    def matching_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(columns_among(self.matching_days)))

    @property
    def tolerances(self) -> dict[str, float]:
        """How far each covariate may differ, for those that may differ at all."""
        return {name: length.amount for name, length in self.within.items() if length.amount}

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns that make a pattern: `by`, then the covariates."""
        return tuple(dict.fromkeys(self.by + self.covariates))

    @property
    def equal_keys(self) -> set[str]:
        """The `keys` in which partners have the very same value."""
        return set(self.keys) - set(self.bins) - self.inexact

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the study uses, apart from those of `where`."""
        return tuple(dict.fromkeys(self.analysed + self.describe))

    @property
    def analysed(self) -> tuple[str, ...]:
        """The columns that the study uses for more than `describe`."""
        outcomes = (name for outcome in self.outcomes for name in outcome.columns)
        design = self.treatment, *self.matching_columns
        names = (self.id, *design, *self.keys, *outcomes, self.count, self.site)
        return tuple(dict.fromkeys(name for name in names if name))

    @property
    def durations(self) -> tuple[str, ...]:
        """The columns that hold a follow-up time as a number."""
        return tuple(name for outcome in self.outcomes for name in outcome.durations)

    @property
    def dates(self) -> tuple[str, ...]:
        """The columns that hold the start or the end of a follow-up, or of eligibility."""
        outcomes = (name for outcome in self.outcomes for name in outcome.dates)
        return tuple(dict.fromkeys((*self.matching_columns, *outcomes)))

    @property
    def event_days(self) -> set[str]:
        """Those of `dates` that are blank where the event did not happen."""
        return {name for outcome in self.outcomes for name in outcome.event_days}

    @property
    def dated(self) -> tuple[str, ...]:
        """The columns with the bins or the tolerance of a date. Only their day counts."""
        pairs = (pair for bins in self.binnings for pair in bins.items())
        binned = (name for name, bins in pairs if isinstance(bins, DateBins))
        return tuple(dict.fromkeys((*binned, *(n for n, by in self.within.items() if by.unit))))

    @property
    def all_dates(self) -> tuple[str, ...]:
        """The columns that are read as days of the calendar."""
        return tuple(dict.fromkeys(self.dates + self.dated))

    @property
    def numbers(self) -> dict[str, str]:
        """The columns that must hold numbers, each with the words that say why."""
        dated = self.dated
        binned = (name for bins in self.binnings for name in bins if name not in dated)
        tolerant = dict.fromkeys(self.tolerances.keys() - dated, "has a tolerance in `within`")
        return dict.fromkeys(binned, "has `bins`") | tolerant | self.measured

    @property
    def measured(self) -> dict[str, str]:
        """Those of `numbers` that have a reason other than bins."""
        reasons = {name: why for outcome in self.outcomes for name, why in outcome.numbers.items()}
        return reasons | ({self.count: "is the `count`"} if self.count else {})

    @property
    def binnings(self) -> list[dict[str, Bins]]:
        """`bins`, and those of each round."""
        return [self.bins, *(round_.bins for round_ in self.relax)]

    @property
    def described_bins(self) -> dict[str, Bins]:
        """The bins by which columns are described. A number in `by` is described by its mean."""
        return {
            name: bins
            for name, bins in self.bins.items()
            if name in self.describe and (isinstance(bins, DateBins) or name not in self.keys)
        }

    @property
    def pooled(self) -> dict[str, tuple[str, ...]]:
        """The `groups` of the treatment."""
        return self.groups.get(self.treatment, {})

    @property
    def loosened(self) -> set[str]:
        """The covariates that some round of `relax` gives up or widens."""
        return {name for round_ in self.relax for name in (*round_.drop, *round_.bins)}

    @property
    def inexact(self) -> set[str]:
        """The covariates in which partners may differ."""
        return self.loosened.union(self.tolerances)

    def outcome(self, name: str) -> Outcome | None:
        return next((outcome for outcome in self.outcomes if outcome.name == name), None)

    def outcomes_in(self, column: str) -> list[Outcome]:
        """Those whose values this column holds. A status may serve several."""
        return [outcome for outcome in self.outcomes if outcome.value_column == column]

    @property
    def titled(self) -> tuple[str, ...]:
        """What `labels` may name: the columns, and the outcomes that have a name of their own."""
        return tuple(dict.fromkeys((*self.columns, *(o.name for o in self.outcomes))))


@dataclass(frozen=True)
class ReportSettings:
    """What is made of the figures. A result stores these, and they change no estimate."""

    labels: dict[str, Label] = field(default_factory=dict)
    weights: bool = True
    seed: int = 0
    min_pairs: int = 0
    min_cell: int = 5

    def label(self, column: str) -> Label:
        places = positions(column, list(self.labels))
        return list(self.labels.values())[places[0]] if places else Label()


@dataclass(frozen=True)
class RunSettings:
    """How and where to run. A result does not store these."""

    output: str | None = None
    overwrite: bool = False
    publish: str | None = None
    scratch: str | None = None
    engine: str = "auto"
    master: str | None = None
    memory: str | None = None
    quiet: bool = False


@dataclass(frozen=True)
class Study:
    input: InputSettings = field(default_factory=InputSettings)
    analysis: Analysis = field(default_factory=Analysis)
    report: ReportSettings = field(default_factory=ReportSettings)
    run: RunSettings = field(default_factory=RunSettings)

    def changed(self, **settings: Any) -> Study:
        """A study with these settings, each of which finds its record by its name."""
        records = {}
        for name, record in vars(self).items():
            given = (item for item in fields(record) if _setting(item) in settings)
            records[name] = replace(record, **{f.name: settings.pop(_setting(f)) for f in given})
        return Study(**records, **settings)

    def settings(self) -> dict[str, Any]:
        """The study as plain values, which parse back to an equal study."""
        values = {
            _setting(item): plain(getattr(record, item.name))
            for record in vars(self).values()
            for item in fields(record)
            if not item.metadata.get("is_found")
        }
        if self.analysis.treated_on:
            values |= {"treatment": None, "treated": None}
        outcomes = {outcome.name: outcome.setting() for outcome in self.analysis.outcomes}
        if self.analysis.case:
            values |= {"treatment": None, "treated": self.analysis.treated or None}
        listed = {"outcomes": {}, "exposures": None, self.analysis.terms.outcomes_key: outcomes}
        return values | listed | {"follow_up": None}  # Each outcome has its keys.


def agreed_fields(record: Analysis | Outcome) -> list[str]:
    return [item.name for item in fields(record) if not item.metadata.get("free")]


def _setting(item: Field[Any]) -> str:
    return str(item.metadata.get("setting", item.name))


RUN_SETTINGS = tuple(item.name for item in fields(RunSettings))
