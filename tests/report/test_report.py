"""The card, the report and the figures."""

import base64
import re
from xml.etree import ElementTree

import pandas as pd
import pytest

import dem_spark as dem
from tests.conftest import FORMAT_1
from tests.report.reader import text_of

HOSTILE = ["<script>alert(1)</script>", "$11-$25k", r"$\frac{$ & {{7*7}}"]


def figure_texts(page):
    images = (base64.b64decode(data) for data in re.findall(r"base64,([^\"]+)", page))
    return [" ".join(" ".join(ElementTree.fromstring(svg).itertext()).split()) for svg in images]


def visible(page):
    """The page's text, without the markers of its footnotes."""
    return text_of(page.partition("<body>")[2])


def counted(records, rows, **settings):
    patients = pd.DataFrame(rows, columns=["site", "arm", "death", "n"]).assign(x=1)
    return records.match(
        patients, **{"covariates": ["site"], "outcomes": ["death"], "count": "n", **settings}
    )


def site(name, treated=(40, 160), control=(90, 310)):
    groups = {"t": treated, "c": control}
    return [(name, arm, 1 - i, n) for arm, counts in groups.items() for i, n in enumerate(counts)]


def test_card_and_report_give_the_tables_figures():
    result = dem.load(FORMAT_1)
    row, effect = result.summary.iloc[0], result.effects.iloc[0]
    for text in (repr(result), result._repr_html_(), visible(result.report())):
        for figure in (
            f"{row.expected_control:.2f}",
            f"{row.min_treated:.0f} to {row.max_treated:.0f}",
            f"{100 * effect.ci_low:+.3g}",
        ):
            assert figure in text
    assert max(map(len, repr(result).splitlines())) <= 100
    assert not re.search(r"https?:|<script", result.report())
    assert "srcdoc" in result.report()._repr_html_()


def test_the_card_says_none_and_all_only_when_they_are_true(records):
    result = counted(records, site("a", (20, 180), (100, 300)))
    assert (
        "Over 99.9% of all matchings find a significantly lower risk, and under 0.1% a"
        in " ".join(repr(result).split())
    )
    result = counted(records, site("a", (20, 180), (100, 100)))
    assert "All matchings find a significantly lower risk, and none a" in repr(result)


@pytest.mark.parametrize("kind", ["distribution", "forest", "balance", "representation", "flow"])
def test_plot_returns_a_matplotlib_figure(kind, tmp_path):
    dem.load(FORMAT_1).plot(kind).savefig(tmp_path / "figure.png")
    assert (tmp_path / "figure.png").stat().st_size > 5000


def test_an_unknown_plot_suggests_the_nearest():
    with pytest.raises(dem.DemError, match="Did you mean 'forest'"):
        dem.load(FORMAT_1).plot("forrest")


def test_users_text_stays_text(records, tmp_path):
    rows = [row for name in HOSTILE for row in site(name)]
    rows = [(name, HOSTILE[0] if arm == "t" else HOSTILE[1], *rest) for name, arm, *rest in rows]
    result = counted(records, rows, by=["site"], treated=HOSTILE[0], control=HOSTILE[1])
    page = result.report()
    assert "<script" not in page + result._repr_html_()
    figures = " ".join(figure_texts(page))
    for name in HOSTILE:
        assert name in visible(page) and name in figures
    for kind in ("distribution", "forest", "balance"):
        result.plot(kind).savefig(tmp_path / "figure.png")  # a formula would fail here


def test_small_counts_are_masked_with_all_that_reveals_them(records):
    rows = [*site("a", (3, 197), (91, 310)), ("a", "other", 0, 2), ("rare", "c", 0, 1)]
    result = counted(records, rows)
    text = visible(result.report()) + " ".join(figure_texts(result.report()))
    revealing = [
        "3.00",
        "1.5%",
        "604",
        "602",
        "402",
        "rare",
        "1 row",
        f"{result.effects.estimate[0] * 100:.1f}",
    ]
    assert [figure for figure in revealing if figure in text] == []
    assert "<5 with another treatment" in text and "fewer than 5 rows" in text
    assert "3.00" in repr(result)
    unmasked = visible(counted(records, rows, min_cell=0).report())
    assert [figure for figure in revealing if figure not in unmasked] == []


def test_one_masked_subgroup_takes_the_next_smallest_with_it(records):
    rows = [*site("a", (10, 190)), *site("b", (20, 180)), *site("c")]
    text = visible(counted(records, rows, by=["site"], covariates=["x"], min_cell=11).report())
    assert re.findall(r"site=(\w) 200 masked", text) == ["a", "b"]
    assert "site=c 200 -2.50" in text
