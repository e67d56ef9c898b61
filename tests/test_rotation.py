"""Which cases run where not all do."""

import subprocess

import pytest

from tests import rotation
from tests.conftest import needs_program


@pytest.mark.parametrize(("count", "most"), [(1, 1), (2, 3), (7, 1), (7, 2), (258, 3)])
def test_each_case_is_taken_equally_often(count, most):
    cases = list(range(count))
    samples = [rotation.sample(cases, most, offset) for offset in range(1000, 1000 + count)]
    assert {len(set(sample)) for sample in samples} == {min(most, count)}
    assert sorted(case for sample in samples for case in sample) == sorted(cases * min(most, count))


def test_three_engines_share_the_tests_and_each_gets_all_in_turn():
    turns = [[rotation.third(f"test_{i}", offset) for i in range(300)] for offset in (6, 7, 8)]
    assert all(80 < turns[0].count(engine) < 120 for engine in range(3))
    assert all(set(engines) == {0, 1, 2} for engines in zip(*turns, strict=True))


def test_the_offset_is_the_variable_or_the_commit_or_the_source(tmp_path, monkeypatch):
    monkeypatch.delenv("DEM_TEST_OFFSET", raising=False)
    (tmp_path / "dem_spark").mkdir()
    before = rotation.offset(tmp_path)
    (tmp_path / "dem_spark" / "new.py").write_text("pass")
    assert before != rotation.offset(tmp_path) == rotation.offset(tmp_path)

    git = [needs_program("git", "needs git"), "-c", "user.name=a", "-c", "user.email=a@example.org"]
    for words in (["init"], ["commit", "--allow-empty", "--no-gpg-sign", "-m", "a"]):
        subprocess.run([*git, *words], cwd=tmp_path, check=True, capture_output=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], cwd=tmp_path)
    assert rotation.offset(tmp_path) == int(commit[:7], 16)

    monkeypatch.setenv("DEM_TEST_OFFSET", "0")
    assert rotation.offset(tmp_path) == 0
