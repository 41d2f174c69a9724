"""Opening a database, and its runs and results."""

from __future__ import annotations

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from flowloop.data import Database
from flowloop.errors import DatabaseError, DataWarning, FlowloopError, NotFound
from lab import RELEASED, REPOSITORY, Lab, edit

LEAK_PLAN = """\
name = "leak"
rig = "rigs/glycerol-loop.toml"
sweep = { opening = ["0 %", "40 %"] }
step = [
    { set = { liquid_flow = "5 kg/s" } },
    { wait = "40 s" },
    { record = { for = "30 s", as = "baseline" } },
    { set = { leak_valve = "$opening" } },
    { wait = "10 s" },
    { record = { for = "30 s", as = "test" } },
]
analysis = [
    { kind = "leak", method = "gradient", baseline = "baseline" },
    { kind = "slugs" },
    { kind = "spectrum" },
    { kind = "spectrum", channel = "P1" },
]
"""


def contents(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_released_run_is_as_show_gave_it(released: Path) -> None:
    shown, run = json.loads((RELEASED / "show.json").read_text()), Database(released).run()
    for name in ["id", "plan", "point", "status", "simulated", "duration_s", "parameters", "results"]:
        expected = [{**result, "current": True} for result in shown[name]] if name == "results" else shown[name]
        assert getattr(run, name) == expected
    assert run.started_utc == pd.Timestamp(shown["started_utc"])
    assert list(run.channels().index) == [channel["name"] for channel in shown["channels"]]
    assert list(run.events()["text"]) == [event["text"] for event in shown["events"]]
    mean = shown["results"][0]["channels"]["T"]["mean"]
    assert list(run.results_table().set_index("key").loc["channels.T.mean"]) == ["stats", mean, "K"]
    runs = Database(released).runs()
    assert (runs["stats.T.mean"][1], runs.attrs["units"]["stats.T.mean"]) == (mean, "K")


def test_the_list_agrees_with_a_bundle(tmp_path: Path) -> None:
    lab = Lab(tmp_path)
    lab.plan.write_text(LEAK_PLAN)
    lab.call("run", "plan.toml", "--sim", "--no-report")
    lab.call("export", "--format", "bundle", "--out", "bundle")
    expected, runs = pd.read_csv(tmp_path / "bundle/runs.csv", index_col="run"), Database(lab.database).runs()
    assert expected["leak.position_m"].notna().tolist() == [False, True]
    values = [column for column in expected.columns if "." in column and not column.endswith(".unit")]
    for column in ["status", "simulated", *values]:
        assert runs[column].dropna().to_dict() == pytest.approx(expected[column].dropna().to_dict()), column
    assert Database(lab.database).run(runs.index[1]).result("spectrum_2")["channel"] == "P1"


def test_the_latest_ruling_marks_a_run(tmp_path: Path) -> None:
    lab = Lab(tmp_path)
    lab.call("run", "plan.toml", "--sim", "--no-report")
    database = Database(lab.database)
    for run in "12":
        lab.call("exclude", run, "air in the line")
    lab.call("include", "1")
    assert database.runs()["excluded"].to_dict() == {1: False, 2: True}
    with pytest.warns(DataWarning, match="excluded .air in the line"):
        assert database.run(2).samples("P1").attrs["excluded"]


def test_parameters_have_their_units(released: Path) -> None:
    edit(
        released,
        "UPDATE runs SET parameters = ?, label = ?",
        '{"flow": 1, "fluid": "a, b"}',
        "flow 3600 kg/h, fluid a, b",
    )
    assert Database(released).run(1).written_parameters == {"flow": "3600 kg/h", "fluid": "a, b"}


def test_a_new_run_has_its_parameters_whatever_its_label_says(tmp_path: Path) -> None:
    lab = Lab(tmp_path)
    lab.call("run", "plan.toml", "--sim", "--no-report")
    edit(lab.database, "UPDATE runs SET label = 'flow unknown'")
    assert Database(lab.database).run(1).written_parameters == {"flow": "3.7 kg/s"}


def test_slugs_that_could_not_be_counted_are_not_zero(released: Path) -> None:
    result = {"kind": "slugs", "status": "completed", "channel": "P1", "count": 0, "frequency_hz": 0.0}
    edit(released, "INSERT INTO results (run_id, result) VALUES (1, ?)", json.dumps({**result, "irregular_swings": 9}))
    row = Database(released).runs().loc[1]
    assert (row["slugs.status"], row["slugs.count"], row["slugs.frequency_hz"]) == ("completed", None, None)


def test_a_missing_program_is_named(released: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FLOWLOOP_PROGRAM", str(released.with_name("absent")))
    with pytest.raises(FlowloopError, match="absent cannot be started"):
        Database(released).runs()
    assert len(Database(released).run(1).samples("P1", "test")) == 50


@pytest.mark.skipif(sys.platform == "win32", reason="it needs the program `true`")
def test_a_program_that_gives_nothing_is_not_believed(released: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FLOWLOOP_PROGRAM", "true")
    with pytest.raises(FlowloopError, match="did not give the runs' figures"):
        Database(released).runs()


def test_unknown_kinds_are_given(released: Path) -> None:
    edit(released, "UPDATE runs SET parameters = ?", '{"fluid": "oil", "on": true, "status": [1, 2]}')
    for result in [
        {"kind": "foam", "status": "completed", "height_m": 0.2, "bubbles_per_s": 3, "layers": [{"x": 1}]},
        {"kind": "search", "status": "completed", "value": 0.1, "interval": [0.05, 0.2]},
        {"kind": "leak", "status": "failed", "reason": "no baseline"},
    ]:
        edit(released, "INSERT INTO results (run_id, result) VALUES (1, ?)", json.dumps(result))
    runs = Database(released).runs()
    columns = ["status", "parameter.fluid", "parameter.status", "foam.height_m", "search.high", "leak.reason"]
    assert [runs[column][1] for column in columns] == ["completed", "oil", [1, 2], 0.2, 0.2, "no baseline"]
    assert runs.attrs["units"]["foam.height_m"] == "m"
    assert "foam.bubbles_per_s" not in runs.attrs["units"]


def test_a_list_with_no_runs_has_its_columns(released: Path) -> None:
    runs = Database(released).runs(campaign=9)
    assert runs[~runs["excluded"]]["status"].empty
    with pytest.raises(NotFound, match="no run 9"):
        Database(released).run(9)


def test_reading_makes_and_changes_no_file(released: Path) -> None:
    before = contents(released.parent)
    assert len(Database(released).run(1).samples("P1", "test")) == 50
    assert contents(released.parent) == before


@pytest.mark.parametrize("endings", [["", "-wal"], ["", "-wal", "-shm"]])
def test_the_log_left_by_a_crash_is_read_and_not_changed(released: Path, endings: list[str]) -> None:
    folder = released.parent / "crashed"
    folder.mkdir()
    with closing(sqlite3.connect(released, isolation_level=None)) as writer:
        writer.execute("UPDATE runs SET label = 'only in the log'")
        for ending in endings:
            shutil.copy(f"{released}{ending}", folder / f"flowloop.db{ending}")
    before = contents(folder)
    assert Database(folder / "flowloop.db").run(1).label == "only in the log"
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("sql", "message"),
    [("PRAGMA user_version = 4", "format 4, from a newer flowloop"), ("PRAGMA application_id = 0", "not a flowloop")],
)
def test_another_format_is_refused(released: Path, sql: str, message: str) -> None:
    edit(released, sql)
    with pytest.raises(DatabaseError, match=message):
        Database(released)


def test_a_wrong_path_is_refused(tmp_path: Path) -> None:
    with pytest.raises(
        DatabaseError, match=r"typo\.db cannot be read: " + ("" if sys.platform == "win32" else "No such file")
    ):
        Database(tmp_path / "typo.db")
    assert contents(tmp_path) == {}
    with pytest.raises(DatabaseError, match="not a database"):
        Database(RELEASED / "show.json")


def test_only_the_data_needs_other_packages() -> None:
    # -S hides every installed package.
    script = "import flowloop, flowloop.daemon; print('imported'); import flowloop.data"
    command = [sys.executable, "-S", "-c", script]
    done = subprocess.run(command, cwd=REPOSITORY / "python", capture_output=True, text=True, check=False)
    assert done.stdout == "imported\n"
    assert "flowloop.data needs numpy, pandas, zstandard" in done.stderr
