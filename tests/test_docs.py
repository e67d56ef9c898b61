"""The examples of the README and the docs run, in the order in which they stand."""

import re
import shlex
import shutil
import subprocess

import pytest
import yaml

from dem_spark import cli, demo
from dem_spark.engine.fetch import fetch
from dem_spark.settings.catalog import SETTINGS
from dem_spark.settings.parsing import parse_study
from dem_spark.stats.schemas import SCHEMAS
from tests.conftest import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.both_engines]

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Other tests run what these do, or they need an account.
ELSEWHERE = ("pip ", "source ", "spark-submit ", "aws ", "python -m benchmarks.")


@pytest.fixture(scope="module")
def patients(spark):
    return fetch(demo.registry(spark))


def run_line(line):
    words = shlex.split(line, comments=True)
    if words[0] == "dem-spark":
        if "://" in line:  # it needs an account
            return
        cli.main(words[1:])
    elif words[0] == "make":
        subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, stdout=subprocess.DEVNULL)
    else:
        assert line.startswith(ELSEWHERE)


@pytest.mark.every_case
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run_and_print_what_is_shown(page, patients, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "conf", "conf")
    text, names, printed = page.read_text(encoding="utf-8"), {}, ""
    if "\ndem-spark demo --csv patients.csv" not in text:
        patients.to_csv("patients.csv", index=False)
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "yaml":
            parse_study(yaml.safe_load(code), has_patients=False)
            if named := re.match(r"# (\w+\.yaml)\n", code):
                (tmp_path / named[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            for line in filter(None, code.replace("\\\n", "").splitlines()):
                run_line(line)
        elif language not in ("r", "sql"):  # tests/platforms and tests/processes run these
            assert code in printed
        printed += capsys.readouterr().out


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    """The anchors that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.every_case
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_to_a_file_and_one_heading(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchors(target).count(anchor) != 1):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    index = prose(PAGES[0]).partition("## Documentation")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in index] == []


def test_every_setting_and_column_is_documented():
    text = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    columns = {
        re.sub("_(treated|control)", "_*", name)
        for schema in SCHEMAS.values()
        for name in schema.names
    }
    assert [name for name in (*SETTINGS, *SCHEMAS, *columns) if f"`{name}`" not in text] == []
