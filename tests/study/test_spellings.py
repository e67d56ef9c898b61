"""Flags that are given twice, and numbers with thousands separators. No engine is started."""

import shlex

import pytest

import dem_spark as dem
from dem_spark.cli import flags
from dem_spark.pipeline.config import with_config
from dem_spark.settings.doubts import spelling_warnings
from dem_spark.settings.parsing import parse_study
from dem_spark.study import thousands

BASE = {"treatment": "arm", "treated": "t", "covariates": ["age", "cost"]}


def settings(line):
    return flags.parse(shlex.split(line))[1]


def warnings(given):
    parse_study(BASE | given)
    return [warning.text() for warning in spelling_warnings(given)]


def flag(numbers):
    """Numbers after at: are horizons, and any others are bins."""
    is_horizon = numbers.startswith("at:")
    return f"--outcomes 'died=time:days;{numbers}'" if is_horizon else f"--bins 'cost={numbers}'"


@pytest.mark.parametrize(
    ("twice", "once"),
    [
        ("--alpha 0.1 --alpha .10 --estimand att --estimand ATT", "--alpha 0.1 --estimand att"),
        ("--no-weights --weights=false", "--no-weights"),
        ("--describe a,b --describe b,c", "--describe a,b,c"),
        ("--bins age=60 --bins cost=5 --bins age=60.0", "--bins age=60 cost=5"),
        ("--groups age=a:1 --groups 'age=b:3;a:2'", "--groups 'age=a:1,2;b:3'"),
        (
            "--labels age=Age 'AGE={values: {1: a}}' 'age={values: {2: b}}'",
            "--labels 'age={label: Age, values: {1: a, 2: b}}'",
        ),
        ("--outcomes 'y=time:a;at:30;time:a;at:365'", "--outcomes 'y=time:a;at:30,365'"),
    ],
)
def test_all_that_is_typed_counts(twice, once):
    assert parse_study(BASE | settings(twice)) == parse_study(BASE | settings(once))


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("--id a --id=b", "--id takes one value, but is given 'a' and 'b'"),
        ("--alpha x --alpha 0.1", "--alpha takes one value"),
        ("--min_pairs 1 --min-pairs 2 --site a --site b", "2 problems"),
        ("--where id=17 --where b", r'several. Join them in one: --where "\(FIRST\) AND'),
        ("--weights --no-weights", "Both --weights and --no-weights"),
        ("--config a --config b", "--config takes one"),
        ("demo --rows 100 --rows 200", "--rows takes one"),
        ("merge a b --output c --output d", "--output takes one"),
        ("compare a --subgroup all --subgroup x=1", "--subgroup takes one"),
        ("diagnose a --engine sail --engine spark", "--engine takes one"),
        ("export a --to a.csv --table weights --table pairs", "--table takes one"),
        ("export a --to a.csv --masked --masked=no", "Both --masked and --no-masked"),
        ("--bins age=70 --bins age=60", "at once: --bins 'age=60,70'"),
        ("--bins age=70 age=width:5", "'age' different bins. Keep one"),
        ("--bins 'age=width:5;width:10'", "keep one of '5', '10'"),
        ("--labels age=A age=B", "calls 'age' both 'A' and 'B'"),
        ("--labels 'age={values: {1: a}}' 'age={values: {1: b}}'", "the value 1 of 'age' both"),
        ("--outcomes 'y=time:a;time:b'", "`time` must be a single value; keep one of 'a', 'b'"),
    ],
)
def test_two_values_for_one_place_stop_the_command(line, said):
    with pytest.raises(dem.DemError, match=said):
        parse_study(BASE | settings(line))


def test_two_spellings_of_one_key_in_a_file_stop_the_run(tmp_path):
    (tmp_path / "study.yaml").write_text("min_pairs: 1\nMin-Pairs: 2")
    with pytest.raises(dem.DemError, match="both 'min_pairs' and 'Min-Pairs'"):
        with_config(tmp_path / "study.yaml", {})


@pytest.mark.parametrize(
    "numbers",
    [
        *("at:30,365", "at:90,180,365", "at:7,180", "at:7,365", "at:1,30,365", "at:1,180,365"),
        *("at:365,30,180", "at:365,1825", "at:1, 825", "at:1;at:825", "at:0.5,1.125", "at:0,100"),
        *("60,70", "5,100", "200,350,500", "001,140,240", "1.000,1.010", "-5,100", "[1, 500]"),
    ],
)
def test_an_ordinary_list_gets_no_warning(numbers):
    assert warnings(settings(flag(numbers))) == []


@pytest.mark.parametrize(
    ("numbers", "meant"),
    [
        ("at:1,825", "1825"),
        ("at:30,365,1,825", "30,365,1825"),
        ("at:1,825,3,650", "1825,3650"),
        ("at:365, 1,825", "365, 1825"),
        ("at:365,1.825", "365,1825"),
        ("2,500", "2500"),
        ("[0,12,500]", "0,12500"),
        ("1.000,5.000", "1000,5000"),
        ("width:1.000", "1000"),
    ],
)
def test_a_possible_thousands_separator_gets_a_warning_with_both_spellings(numbers, meant):
    (text,) = warnings(settings(flag(numbers)))
    assert f"If you mean {meant}, write that" in text
    key = "".join(numbers.rpartition(":")[:2])
    as_read, plain = (settings(flag(n)) for n in (numbers, key + text.split("'")[-2]))
    assert (warnings(plain), parse_study(BASE | plain)) == ([], parse_study(BASE | as_read))


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        (flag("at:1,000"), "1000"),
        (flag("at:365,730,1,095,1,460"), "365,730,1095,1460"),
        (flag("1,000,5,000"), "1000,5000"),
        (flag("500,1,500"), "500,1500"),
        (flag("25,500,50,500"), "25500,50500"),
        (flag("250,000,1,500,000"), "250000,1500000"),
        (flag("width:1,000"), "1000"),
        (flag("at:1 825"), "1825"),
        ("--min-pairs 1,000", "1000"),
        ("--relax '{bins: {cost: [1,000]}}'", "1000"),
    ],
)
def test_a_certain_thousands_separator_stops_with_the_spelling_meant(line, meant):
    with pytest.raises(dem.DemError, match=rf" {meant}\.$"):
        parse_study(BASE | settings(line))


@pytest.mark.parametrize(
    ("at", "warned"),
    [("[1,825]", 1), ("1,825", 1), ("['1,825']", 1), ("[1, 825]", 0), ("[30,365]", 0)],
)
def test_yaml_tells_a_separator_from_a_list_by_the_space(tmp_path, at, warned):
    (tmp_path / "study.yaml").write_text(f"outcomes:\n  died:\n    time: days\n    at: {at}")
    assert len(warnings(with_config(tmp_path / "study.yaml", {}))) == warned


@pytest.mark.parametrize(
    ("whole", "others", "were_thousands"),
    [
        (range(1000), [1.001, 1.825, 36.5], True),
        (range(1000), [0.5, 1.5], False),
        (range(1000), [1.5, 870.25], False),
        (range(1200), [1.5], False),
        (range(1000), [4 / 3], False),
        (range(40), [1.825], False),
    ],
)
def test_thousands_that_became_decimals_are_told_from_fractions(whole, others, were_thousands):
    counts = [(float(number), 10) for number in (*whole, *others)]
    assert thousands.were_read_as_decimals(counts) == were_thousands
