import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT

BENCHMARKS = ROOT / "benchmarks"


@pytest.fixture
def benchmarks(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    import results

    return results


def test_every_table_is_the_one_that_the_stored_rows_give(benchmarks):
    assert list(benchmarks.stale_pages()) == []
    pages = "".join(page.read_text() for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")])
    assert sorted(re.findall(r"^<!-- table: (.*) -->$", pages, re.MULTILINE)) == sorted(benchmarks.TABLES)


def test_an_edited_figure_is_noticed_and_put_back(benchmarks):
    page = (ROOT / "docs" / "results.md").read_text()
    edited = page.replace("| Gold |", "| Lead |")
    assert edited != page
    assert benchmarks.with_tables(edited, benchmarks.TABLES) == page


def test_every_row_is_stored_with_its_commands_and_no_path_of_a_machine(benchmarks):
    for row in benchmarks.ROWS:
        stored = benchmarks.records.read(row)
        assert stored["measured"]["commands"], row
        assert not re.search(r'[" =]/\w+/', json.dumps(stored)), row


def test_a_row_is_measured_again_and_gives_the_stored_figures(benchmarks, monkeypatch):
    stored = benchmarks.records.read("control/rest")
    monkeypatch.setattr(benchmarks.records, "DATA", Path.cwd())
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    benchmarks.run(["control/rest"], None, None)
    again = benchmarks.records.read("control/rest")
    assert again["reward"] == pytest.approx(stored["reward"], abs=0.1)
    assert again["measured"]["commands"] == stored["measured"]["commands"]


@pytest.mark.parametrize(("row", "remedy"), [("laws/nothing", "results.py list"), ("footage/rod", "--data")])
def test_an_unknown_row_and_a_missing_file_are_refused(row, remedy):
    ended = subprocess.run([sys.executable, BENCHMARKS / "results.py", "run", row], capture_output=True, text=True)
    assert ended.returncode == 1
    assert remedy in ended.stderr
    assert "Traceback" not in ended.stderr


@pytest.fixture
def regress(benchmarks, monkeypatch):
    """With one quick row that needs no outside data."""
    import regress
    from tolerances import Check, Guard

    monkeypatch.setitem(regress.GUARDS, "control/rest", Guard((Check("reward", amount=0.2, better="higher"),)))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("STOVE_CORES", "1")
    return regress


def test_the_losses_that_once_went_unnoticed_would_fail(regress):
    for row, guard in regress.GUARDS.items():
        assert regress.compared(row, regress.records.read(row))[0], row
        assert not regress.compared(row, {})[0], row
        assert guard.checks
    (score,), (*_, error) = (regress.GUARDS[row].checks for row in ("games/Impact-seed0", "own-video/rnem"))
    assert [score.holds(208, now) for now in (117, 190, 300, float("nan"))] == [False, True, True, False]
    assert [error.holds(0.066, now) for now in (0.165, 0.07, 0.01)] == [False, True, True]


def test_regress_runs_a_row_says_what_it_skips_and_fails_on_a_loss(regress, monkeypatch, capsys):
    regress.main(["control/rest", "footage/rod", "--data=nowhere"])
    printed = capsys.readouterr().out
    assert "footage/rod is skipped: it needs real/morpheus_pendulum_rod.webm" in printed
    assert "1 held, 0 failed, 1 skipped" in printed
    monkeypatch.setattr(regress.records, "read", lambda row: {"reward": 0.0})
    with pytest.raises(SystemExit, match="these rows lost: control/rest"):
        regress.main(["control/rest"])
    with pytest.raises(SystemExit, match="no row could be run"):
        regress.main(["footage/rod", "--data=nowhere"])
