"""The settings of a case-control study, which need no engine."""

import pytest

from dem_spark import DemError
from dem_spark.cli import flags
from dem_spark.settings.parsing import parse_study

STUDY = {
    "case": "ill",
    "covariates": ["set"],
    "exposures": {"pill": "binary", "smoking": "categorical", "job": {"exposed": "miner"}},
    "reference": {"smoking": "never"},
}


def test_flags_and_stored_settings_give_the_same_study():
    typed = "--case ill --covariates set --exposures pill,smoking=categorical,job=exposed:miner"
    _, given = flags.parse([*typed.split(), "--reference", "smoking=never"])
    study = parse_study(STUDY)
    assert parse_study(given) == study
    assert parse_study(study.settings()) == study
    assert {key: study.settings()[key] for key in STUDY} == STUDY


def test_strata_are_sent_to_the_covariates():
    with pytest.raises(DemError, match="Did you mean '--covariates'"):
        flags.parse(["--case", "ill", "--strata", "set"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exposures": {"smoking": "continuous"}}, "Cut a continuous exposure"),
        ({"exposures": {"smoking": {"time": "days"}}}, "declare it categorical"),
        ({"treatment": "pill"}, "`treatment` cannot stand beside `case`"),
        ({"treated_on": "day"}, "draw the sets with `treated_on` first"),
        ({"outcomes": ["death"]}, "in `exposures`, or remove `case`"),
        ({"reference": {"pill": 1}}, "which is binary"),
        ({"reference": {"smokng": "never"}}, "no exposure. Did you mean 'smoking'"),
        ({"covariates": ["set", "pill"]}, "both a covariate and an exposure"),
        ({"bins": {"smoking": [1]}}, "Cut an exposure into levels in the input"),
        ({"groups": {"smoking": {"ever": ["now", "once"]}}}, "list them as .exposed:"),
        ({"describe": ["ill"]}, "both the `case` and in `describe`"),
        (
            {"case": None, "treatment": "arm", "treated": 1, "reference": None},
            "Only a case-control study has `exposures`",
        ),
        (
            {"case": None, "treatment": "arm", "treated": 1, "exposures": None},
            "Only a case-control study has `reference`",
        ),
    ],
)
def test_a_slip_is_blamed_once_with_its_fix(change, message):
    with pytest.raises(DemError, match=message) as caught:
        parse_study(STUDY | change)
    assert "\n" not in str(caught.value)
