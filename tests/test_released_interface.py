"""The released interface, used as an outside program uses it. Names may be added, never changed."""

import inspect
import re
import subprocess
import sys
from importlib.metadata import entry_points

import pandas as pd
import pytest

import dem_spark as dem
from dem_spark import demo
from dem_spark.cli import main, task
from tests.conftest import ENGINE, FORMAT_1

RUN_FLAGS = "output overwrite no-overwrite scratch engine master memory quiet no-quiet"
FLAGS = {
    "run": f"{RUN_FLAGS} config input table where treatment treated control covariates bins groups "
    "outcomes missing missing-outcomes by id count estimand weights no-weights relax alpha seed "
    "min-pairs min-cell source encoding separator decimal date-order sheet na verbatim "
    "describe site labels first-year follow-up treated-on eligible-from eligible-until "
    "censor-pairs no-censor-pairs within case exposures reference input-version publish",
    "demo": f"{RUN_FLAGS} seed weights no-weights rows csv publish",
    "merge": f"{RUN_FLAGS} estimand alpha seed min-pairs min-cell labels publish",
    "compare": "seed draws bootstrap subgroup",
    "diagnose": "engine master memory",
    "export": "table to seed ratio long no-long masked no-masked overwrite no-overwrite engine "
    "master memory quiet no-quiet codes no-codes",
    "publish": "to overwrite no-overwrite master memory",
    "show": "help",
    "plot": "to outcome level measure overwrite no-overwrite",
    "collate": "to plot text no-text masked no-masked outcome level time measure overwrite "
    "no-overwrite",
}
SIGNATURES = {
    dem.match: "patients=None, *, config=None, spark=None, **settings",
    dem.load: "path, *, spark=None, **settings",
    dem.merge: "results, *, spark=None, **settings",
    dem.collate: "results",
    dem.Collation.plot: "self, *, outcome=None, level=None, time=None, measure=None",
    dem.Collation.text: "self, *, outcome=None, level=None, time=None, measure=None, masked=False",
    dem.Result.pairs: "self, seed=None, ratio=1, long=False",
    dem.Result.compare: "self, draws=7, bootstrap=10000, seed=None, *, subgroup='all'",
    dem.Result.plot: "self, kind='distribution', *, outcome=None, level=None, measure=None",
    dem.Result.table1: "self, *, masked=False",
    dem.Result.table2: "self, *, masked=False",
    dem.Result.write: "self, output, overwrite=False",
    dem.Result.publish: "self, prefix, overwrite=False",
    demo.registry: "spark, rows=17427, seed=0",
    demo.campaign: "spark, rows=10000, seed=0",
    main: "arguments=None",
    task: "arguments=None",
}
# 2 treated and 3 controls share a pattern, and one treated patient is alone.
PATIENTS = pd.DataFrame(
    {
        "id": [1, 2, 3, 4, 5, 6],
        "arm": list("ttccct"),
        "age": [61, 62, 63, 64, 65, 75],
        "sex": list("ffffff"),
        "death": [1, 0, 1, 0, 0, 1],
    }
)
STUDY = {
    "id": "id",
    "treatment": "arm",
    "treated": "t",
    "covariates": ["age", "sex"],
    "bins": {"age": [70]},
    "outcomes": ["death"],
}


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__name__)
def test_each_function_keeps_its_parameters(function):
    released = eval(f"lambda {SIGNATURES[function]}: None")
    now = inspect.signature(function).parameters
    for position, (name, old) in enumerate(inspect.signature(released).parameters.items()):
        assert (now[name].kind, now[name].default) == (old.kind, old.default)
        assert old.kind != old.POSITIONAL_OR_KEYWORD or list(now)[position] == name


def test_the_names_and_errors_stay():
    errors = {"DemError": 2, "EngineError": 1, "TooFewPairsError": 3}
    assert {*errors, "Result", "__version__", "load", "match", "merge"} <= set(dem.__all__)
    assert {"Collation", "collate"} <= set(dem.__all__)
    assert re.fullmatch(r"\d+\.\d+\.\d+", dem.__version__)
    for name, code in errors.items():
        error = getattr(dem, name)("why")
        assert (isinstance(error, dem.DemError), error.exit_code) == (True, code)


def test_every_member_of_a_result_answers(spark, tmp_path):
    result = dem.match(PATIENTS, spark=spark, **STUDY)
    assert isinstance(result, dem.Result)
    assert list(result.summary.loc[0, ["pairs", "expected_treated"]]) == [2, 1]
    assert result.effects.estimate[0] == pytest.approx(1 / 2 - 1 / 3)
    assert result.crude.estimate[0] == pytest.approx(2 / 3 - 1 / 3)
    assert result.distribution.probability.sum() == pytest.approx(2)
    assert set(result.balance.covariate) == set(result.representation.covariate) == {"age", "sex"}
    assert (result.attrition.rows_left.iloc[-1], list(result.rounds.pairs)) == (5, [2])
    large = (result.clusters, result.weights, result.matched, result.unmatched, result.pairs(1))
    assert [table.count() for table in large] == [2, 6, 5, 1, 2]
    assert set(result.compare(2, 10, 1, subgroup="all").pairs) == {2}
    assert result.diagnose().covariate[0] == "age"
    assert "<html" in result.report() and result.plot("forest").axes
    assert "Who is matched" in repr(result) and "Who is matched" in result._repr_html_()
    assert (result.settings["control"], result.path) == ("c", None)
    assert result.warnings == result.manifest["warnings"] != []
    assert result.write(tmp_path / "out", overwrite=True).path == str(tmp_path / "out")
    result.release()
    doubled = [dem.load(tmp_path / "out"), dem.match(PATIENTS[:5], spark=spark, **STUDY)]
    assert dem.merge(doubled, spark=spark).summary.pairs[0] == 4
    with pytest.raises(dem.TooFewPairsError) as caught:
        dem.match(PATIENTS, spark=spark, **STUDY, min_pairs=3)
    assert caught.value.result.summary.pairs[0] == 2


def test_follow_up_sites_labels_and_sets_answer(spark):
    patients = PATIENTS.assign(
        start="2020-01-01",
        end=[f"2020-01-{day}" for day in (11, 31, 11, 31, 31, 11)],
        state=["dead", "alive", "dead", "alive", "alive", "dead"],
        ward=list("ababab"),
        pulse=[60, 60, 60, 90, 90, 90],
    )
    timed = {"time": "end", "since": "start", "event": "dead", "censored": "alive", "at": [20]}
    result = dem.match(
        patients,
        spark=spark,
        **{**STUDY, "outcomes": {"death": {"event": 1, "no_event": 0}, "state": timed}},
        describe=["pulse"],
        site="ward",
        labels={"pulse": "Pulse at rest", "sex": {"label": "Sex", "values": {"f": "Women"}}},
    )
    at_20 = result.effects.query("estimand == 'atm' and time == 20 and measure == 'difference'")
    assert list(at_20.estimate) == pytest.approx([1 / 2 - 1 / 3])
    assert list(result.survival.groupby("arm").risk.max()) == pytest.approx([1 / 3, 1 / 2])
    assert result.follow_up.toPandas().patients.sum() == 6
    assert "pulse" in set(result.levels.covariate)
    assert result.pairs(1, ratio=2, long=True).count() == 5
    assert "Pulse at rest" in result.table1().to_csv()
    assert not result.table1(masked=True).equals(result.table1())
    assert "Risk by 20 days" in result.table2().to_csv()
    assert not result.table2(masked=True).equals(result.table2())
    for kind in ("distribution", "survival", "balance", "representation", "flow"):
        assert "<svg" in result.plot(kind).svg()
    assert result.plot("forest", outcome="death", measure="risk_ratio").axes


def test_the_further_designs_answer(spark):
    close = dem.match(PATIENTS, spark=spark, **{**STUDY, "bins": None}, within={"age": 1})
    assert close.summary.pairs[0] == 1
    cases = {"case": "arm", "treated": "t", "exposures": ["death"]}
    sets = dem.match(PATIENTS[:5], spark=spark, covariates=["sex"], **cases)
    assert sets.conditional.query("measure == 'mh_odds_ratio'").estimate.iloc[0] == pytest.approx(2)
    daily = dem.match(
        PATIENTS.assign(start=[2, 3, None, None, None, None], died=[5, None, 4, None, None, 9]),
        spark=spark,
        treated_on="start",
        eligible_from=1,
        eligible_until=8,
        censor_pairs=False,
        covariates=["sex"],
        outcomes={"dead": {"date": "died", "until": 10}},
    )
    assert daily.days[["day", "pairs", "controls"]].to_numpy().tolist() == [[2, 1, 5], [3, 1, 4]]
    assert set(daily.rates.measure) == {"rate_ratio", "rate_difference"}
    assert daily.exclusions.empty and "<svg" in daily.plot("days").svg()


@pytest.mark.parametrize("command", FLAGS)
def test_each_command_keeps_its_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert set(FLAGS[command].split()) <= set(re.findall(r"--([a-z-]+)", capsys.readouterr().out))


def test_every_command_runs_with_its_flags(spark, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    engine = ["--engine", "sail" if ENGINE == "sail" else "spark", "--master=local", "--memory=1g"]

    def printed(line, door=main):
        stored = line.startswith(("show", "compare"))
        assert door([*line.split(), *([] if stored else engine)]) is None
        return capsys.readouterr().out

    line = "demo --rows 300 --seed 1 --csv a.csv --output demo --no-weights --overwrite --quiet"
    assert "TF-AVI against SAVR" in printed(line)
    assert set(demo.SETTINGS["covariates"]) < set(demo.registry(spark, 100).columns)
    pd.read_csv("a.csv").assign(n=2).to_csv("b.csv", sep=";", index=False)
    (tmp_path / "study.yaml").write_text("treatment: therapy")
    run = (
        "run --config study.yaml --input b.csv --treated TF-AVI --control SAVR --by sex "
        "--covariates age,nyha,lv_function --bins age=70 --groups nyha=mild:1,2 --outcomes death "
        "--missing drop --missing-outcomes drop --id patient --count n --estimand att --weights "
        "--relax {drop:\xa0[nyha]} --alpha 0.1 --seed 2 --min-pairs 1 --min-cell 3 --source Kiel "
        "--encoding utf-8 --separator ; --decimal . --date-order dmy --sheet one --na x "
        "--verbatim lv_function --scratch scratch --no-overwrite --no-quiet"
    )
    words = [word.replace("\xa0", " ") for word in run.split(" ")]
    task([*words, *engine, "--where", "year < 2018", "--output", "early"])
    main([*words, *engine, "--where", "year >= 2018", "--output", "late"])
    assert capsys.readouterr().out.count("Matched (90% CI)") == 2
    line = "merge early late --output all --estimand ate --alpha 0.2 --seed 1 --min-pairs 1"
    assert "80% CI" in printed(f"{line} --min-cell 2 --scratch scratch", task)
    assert dem.load("all").summary[["n_treated", "n_control"]].iloc[0].sum() == 600
    assert "Merged from 2 sources" in printed("show all")
    assert "bootstrap" in printed("compare all --seed 1 --draws 2 --bootstrap 9 --subgroup all")
    assert "lv_function" in printed("diagnose all")
    printed("export early --to weights.csv --no-overwrite --no-quiet")
    assert "dem_weight" in pd.read_csv("weights.csv")
    printed("export early --table table1 --masked --to table1.xlsx --overwrite --quiet")
    assert "nyha" in pd.read_excel("table1.xlsx").to_csv()
    printed("export early --table table2 --masked --to table2.xlsx --overwrite --quiet")
    assert "Risk ratio" in pd.read_excel("table2.xlsx").to_csv()


def test_the_module_the_script_and_the_task_are_where_they_were(environment):
    done = subprocess.run(
        [sys.executable, "-m", "dem_spark", "show", FORMAT_1],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert "Who is matched" in done.stdout
    assert entry_points(group="console_scripts")["dem-spark"].load() is main
    assert entry_points(group="dem_spark.tasks")["task"].load() is task
