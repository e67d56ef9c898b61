"""manifest.json: what a result is, and the list of its files. It is written last."""

from __future__ import annotations

import contextlib
import json
import platform
from dataclasses import replace
from typing import Any

import numpy
import pandas
import pyarrow
import scipy

from dem_spark.checks.diagnostic import Diagnostic, Severity
from dem_spark.errors import DemError
from dem_spark.files.faults import MissingError
from dem_spark.files.location import Location
from dem_spark.settings.catalog import SETTINGS
from dem_spark.settings.parsing import parse_study
from dem_spark.study.definition import RUN_SETTINGS
from dem_spark.study.layout import Described, Layout, Quantity
from dem_spark.version import __version__

FORMAT_VERSION = 1
MANIFEST, REPORT = "manifest.json", "report.html"
LARGE_TABLES = ("clusters", "weights", "follow_up", "sites", "described", "spans")

Manifest = dict[str, Any]

_KEYS = ("settings", "layout", "inputs", "sources", "rows", "warnings", "versions", "tables")


class NoResultError(DemError):
    """The folder has no manifest."""


def new_manifest(
    layout: Layout, engine: dict[str, str], warnings: list[Diagnostic], **facts: Any
) -> Manifest:
    settings = layout.study.settings()
    references = {
        o.name: o.reference_level for o in layout.outcomes if o.reference_level is not None
    }
    return {
        "format_version": FORMAT_VERSION,
        "settings": {key: settings[key] for key in SETTINGS if key not in RUN_SETTINGS},
        **facts,
        "warnings": [warning.text() for warning in warnings],
        "input_warnings": [warning.text() for warning in warnings if warning.of_input],
        "notices": [warning.text() for warning in warnings if warning.severity == Severity.NOTICE],
        "diagnostics": [warning.stored() for warning in warnings],
        "layout": {
            "kinds": layout.kinds,
            "levels": {o.name: list(o.levels) for o in layout.outcomes if o.has_levels},
            **({"references": references} if references else {}),
            "cleaned": list(layout.cleaned),
            **({"on_calendar": True} if layout.analysis.on_calendar else {}),
            "described": {column.name: _described_facts(column) for column in layout.described},
        },
        "versions": {
            "dem_spark": __version__,
            **engine,
            "python": platform.python_version(),
            **{module.__name__: module.__version__ for module in (numpy, pandas, pyarrow, scipy)},
        },
    }


def layout_of(manifest: Manifest) -> Layout:
    settings = {**manifest["settings"], "input": None, "table": None, "input_version": None}
    stored = manifest["layout"]
    study = parse_study(settings)
    levels, references = stored["levels"], stored.get("references", {})
    outcomes = (
        replace(o, levels=tuple(levels.get(o.name, ()))).with_reference(references.get(o.name))
        for o in study.analysis.outcomes
    )
    study = study.changed(outcomes=tuple(outcomes), on_calendar=stored.get("on_calendar", False))
    described = tuple(
        _described(name, f"d{i}", stored["described"][name])
        for i, name in enumerate(study.analysis.describe)
    )
    cleaned = tuple(stored["cleaned"])
    return Layout(study, stored["kinds"], cleaned, described=described)


def _described_facts(column: Described) -> dict[str, Any]:
    parts = len(column.quantity.sums) if column.quantity else 0
    return {"kind": column.kind, "levels": list(column.levels), "parts": parts}


def _described(name: str, column: str, facts: dict[str, Any]) -> Described:
    quantity = Quantity(name, column, whole=facts["parts"] == 1) if facts["parts"] else None
    return Described(name, column, facts["kind"], tuple(facts["levels"]), quantity)


def encode(manifest: Manifest) -> bytes:
    return json.dumps(manifest, indent=1, allow_nan=False).encode() + b"\n"


def read_manifest(folder: Location) -> Manifest:
    file = folder / MANIFEST
    data = b""  # Azure also shows a file as empty while it is written
    with contextlib.suppress(MissingError):
        data = file.read() if file.is_file() else b""
    if not data:
        if folder.name == MANIFEST:
            raise NoResultError(f"{folder} is not a result. Name its folder, {folder.parent}.")
        state = f"has no {MANIFEST}" if folder.exists() else "does not exist"
        raise NoResultError(
            f"There is no complete result: {folder} {state}, so it is not a result. Check the "
            "path. If a run is writing it, wait; if one did not finish, run it again."
        )
    try:
        manifest = json.loads(data)
    except ValueError:
        manifest = None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise DemError(
            f"{folder} has format_version {version}, and this dem-spark ({__version__}) reads up "
            f"to {FORMAT_VERSION}. Upgrade dem-spark."
        )
    if version != FORMAT_VERSION or any(key not in manifest for key in _KEYS):
        raise DemError(
            f"{file} is damaged, or is not the manifest of a dem-spark result. Restore it from a "
            "copy, or run the study again into a new folder."
        )
    return dict(manifest)


def listed_files(manifest: Manifest) -> set[str]:
    tables = manifest["tables"].items()
    return {MANIFEST, REPORT} | {f"{name}/{file}" for name, t in tables for file in t["files"]}
