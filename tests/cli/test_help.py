"""The help of `run`: its first screen, and its groups of flags."""

import re

import pytest

from dem_spark import cli
from dem_spark.outcomes.catalog import KINDS
from dem_spark.settings.catalog import SETTINGS

FIRST_STUDY = "input output treatment treated control covariates bins outcomes config"
OTHER_DESIGNS = "treated-on case within relax"


@pytest.fixture(params=[80, 100])
def lines(request, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", str(request.param))
    with pytest.raises(SystemExit, match="0"):
        cli.main(["run", "--help"])
    printed = capsys.readouterr().out.splitlines()
    assert max(map(len, printed)) <= request.param
    return printed


def flags_by_group(lines):
    groups = {}
    for line in lines:
        if re.fullmatch(r"\S.*:", line):
            flags = groups[line] = []
        elif flag := re.match(r"  (?:-h, )?--([a-z-]+)", line):
            flags.append(flag[1])
    return groups


def test_the_first_screen_holds_a_first_study_and_names_the_other_designs(lines):
    screen = lines[:24]
    assert next(iter(flags_by_group(screen).values())) == FIRST_STUDY.split()
    assert set(OTHER_DESIGNS.split()) <= set(re.findall(r"--([a-z-]+)", " ".join(screen)))


def test_each_flag_stands_once_in_a_named_group(lines):
    groups = flags_by_group(lines)
    assert "options:" not in groups
    listed = [flag.replace("-", "_") for flags in groups.values() for flag in flags]
    assert sorted(listed) == sorted([*SETTINGS, "config", "help"])


def test_no_example_of_an_outcome_is_split_between_lines(lines):
    examples = {example for kind in KINDS for example in kind.examples}
    assert examples <= set(" ".join(lines).split())
