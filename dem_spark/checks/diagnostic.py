"""A warning, whose counts and data values stand apart from its words and can be masked."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from dem_spark.study.criteria import about
from dem_spark.study.words import counted


class Severity(str, Enum):
    WARNING = "warning"
    NOTICE = "notice"  # It does not change how the figures read, so the command's card omits it.


class Count(NamedTuple):
    """A number of patients, or of rows or ids that stand for patients."""

    number: int
    noun: str

    def __str__(self) -> str:
        return counted(self.number, self.noun)


class Address(NamedTuple):
    """The path of a file or a folder. A report shows only its last part."""

    path: str


class Place(NamedTuple):
    """The finding that a warning is about. With no outcome, it is the whole subgroup."""

    subgroup: str
    outcome: str | None = None
    level: str | None = None
    time: float | None = None

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> Place:
        return cls(row["subgroup"], row["outcome"], row.get("level"), row.get("time"))


@dataclass(frozen=True)
class Diagnostic:
    code: str
    severity: Severity = Severity.WARNING
    subject: str | None = None  # the column whose patients it counts, or whose values it names
    counts: Mapping[str, Count] = field(default_factory=dict)
    values: Mapping[str, int] = field(default_factory=dict)  # of the data, each with its patients
    paths: Mapping[str, str] = field(default_factory=dict)
    places: Sequence[Place] = ()
    words: Mapping[str, Any] = field(default_factory=dict)  # of the settings, or our own
    of_input: bool = False  # whether a merge of the result repeats it
    criterion: str | None = None  # the name of the criterion of `where` that it is about
    of_one_source: bool = False  # whether its counts are those of one result in a merge

    def text(self) -> str:
        wording = _CHECKS[self.code].wording
        parts = {**self.words, **self.counts, **self.paths}
        if isinstance(wording, str):
            text = about(self.criterion, wording.format(subject=self.subject, **parts))
        else:
            text = about(self.criterion, wording(self, **parts))
        return f"{text} This counts one source of the merge alone." if self.of_one_source else text

    def stored(self) -> dict[str, Any]:
        """For the manifest, with only the fields that are set."""
        lists = {
            "severity": self.severity.value,
            "counts": {name: list(count) for name, count in self.counts.items()},
            "places": list(map(list, self.places)),
        }
        return {name: value for name, value in (vars(self) | lists).items() if value}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Diagnostic:
        typed = {
            "severity": Severity(stored["severity"]),
            "counts": {name: Count(*count) for name, count in stored.get("counts", {}).items()},
            "places": [Place(*place) for place in stored.get("places", ())],
        }
        return cls(**{**stored, **typed})


class Check:
    """One kind of warning. Its wording is a template, or a function that takes the diagnostic.

    Results store the code and the names of the parts, so a released one keeps them.
    """

    def __init__(
        self, code: str, wording: str | Callable[..., str], severity: Severity = Severity.WARNING
    ) -> None:
        self.code, self.wording, self.severity = code, wording, severity
        _CHECKS[code] = self

    def __call__(
        self,
        subject: str | None = None,
        *,
        values: Mapping[str, int] | None = None,
        places: Iterable[Place] = (),
        **parts: Count | Address | str | list[Any],
    ) -> Diagnostic:
        return Diagnostic(
            self.code,
            self.severity,
            subject,
            counts={name: part for name, part in parts.items() if isinstance(part, Count)},
            values={value: int(patients) for value, patients in (values or {}).items()},
            paths={name: part.path for name, part in parts.items() if isinstance(part, Address)},
            places=list(dict.fromkeys(places)),
            words={name: part for name, part in parts.items() if not isinstance(part, tuple)},
        )


_CHECKS: dict[str, Check] = {}


def distinct(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Of those that read alike, the first."""
    by_text: dict[str, Diagnostic] = {}
    for diagnostic in diagnostics:
        by_text.setdefault(diagnostic.text(), diagnostic)
    return list(by_text.values())
