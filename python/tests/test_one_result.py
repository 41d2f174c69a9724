"""One campaign through a new analysis, an exclusion, a deletion and a correction, seen in every view after each."""

from __future__ import annotations

import csv
import json
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

import pytest

from flowloop.data import Database
from lab import PROGRAM, RIG, Lab, edit
from test_daemon import serving

PLAN = f"""\
name = "repeats"
rig = "{RIG}"
schedule = {{ repeats = 4 }}
setup = [{{ set = {{ liquid_flow = "3.7 kg/s" }} }}]
step = [
    {{ set = {{ leak_valve = "0 %" }} }}, {{ wait = "40 s" }}, {{ record = {{ for = "20 s", as = "baseline" }} }},
    {{ set = {{ leak_valve = "80 %" }} }}, {{ wait = "30 s" }}, {{ record = {{ for = "20 s" }} }},
]
analysis = [{{ kind = "stats" }}, {{ kind = "leak", method = "gradient" }}, {{ kind = "campaign" }}]
"""


def text(lab: Lab, *arguments: str) -> str:
    done = subprocess.run([PROGRAM, *arguments], cwd=lab.folder, env=lab.environment, capture_output=True, check=True)
    return " ".join(done.stdout.decode().split())


def get(lab: Lab, route: str) -> str:
    url = json.loads(Path(f"{lab.database}.daemon").read_text())["url"]
    with build_opener(ProxyHandler({})).open(f"{url}/api/{route}") as reply:
        return str(reply.read().decode())


def current(run: dict[str, Any], kind: str) -> dict[str, Any]:
    (result,) = (result for result in run["results"] if result["kind"] == kind and result["current"])
    return dict(result)


def rows(lab: Lab, name: str) -> list[dict[str, str]]:
    with (lab.folder / "bundle" / name).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def seen_everywhere(lab: Lab) -> tuple[Any, Any, int]:
    """Run 1's leak position and P1, and how many runs the campaign's tables have. Every view must agree on them."""
    shown = lab.call("show", "1")
    position, pressure = (
        current(shown, "leak")["leaks"][0]["position_m"],
        current(shown, "stats")["channels"]["P1"]["mean"],
    )
    count = len(current(lab.call("show", "4"), "campaign")["points"])
    in_words = re.findall(r"Leak check \(\w+\): [^;]+", text(lab, "show", "1"))[0]
    assert f"{position:.1f} m" in in_words

    near = f"run == 1 and abs(leak.position - {position} m) < 1e-6 m and abs(P1.mean - {pressure} Pa) < 1e-6 Pa"
    assert len(lab.call("runs", "--where", near)["runs"]) == 1
    assert len(lab.call("analyze", "campaign", "1")["points"]) == count

    for row in json.loads(get(lab, "runs/1")), json.loads(get(lab, "campaigns/1"))["runs"][0]:
        assert (row["leaks"][0]["position_m"], row["numbers"]["P1.mean"]["si"]) == (position, pressure)
    assert f"campaign of {count} runs" in get(lab, "runs/4")

    lab.call("report", "--out", "report.html")
    files = "report.html", "flowloop-reports/campaign-0001.html"
    for report in get(lab, "report?campaign=1"), *((lab.folder / name).read_text() for name in files):
        assert in_words in report.split("</tr>")[1]
        assert f"campaign of {count} runs" in report
        assert f"<td>{pressure / 1e3:#.6g}</td>" in report

    shutil.rmtree(lab.folder / "bundle", ignore_errors=True)
    lab.call("export", "--format", "bundle", "--out", "bundle")
    assert float(rows(lab, "runs.csv")[0]["leak.position_m"]) == position
    values = [(row["run"], row["key"], row["value"]) for row in rows(lab, "results.csv")]
    for key, expected in ("leaks.1.position_m", position), ("channels.P1.mean", pressure):
        assert [float(value) for run, own, value in values if (run, own) == ("1", key)] == [expected]
    assert sum(bool(re.fullmatch(r"points\.\d+\.source", key)) for _, key, _ in values) == count

    database = Database(lab.database)
    assert list(database.runs().loc[1, ["leak.position_m", "stats.P1.mean"]]) == [position, pressure]
    assert database.run(1).result("leak") == current(shown, "leak")
    assert len(database.run(4).result("campaign")["points"]) == count
    return position, pressure, count


def test_every_view_has_the_same_numbers_after_each_change(tmp_path: Path) -> None:
    lab = Lab(tmp_path)
    rig = tmp_path / RIG
    label = 'signal = ["4 mA", "20 mA"]\nrange = ["0 kPa", "345 kPa"]'
    rig.write_text(rig.read_text().replace('certificate = "../certificates/P1.toml"', label))
    lab.plan.write_text(PLAN)
    lab.call("run", "plan.toml", "--sim")
    with serving(lab):
        position, pressure, count = seen_everywhere(lab)
        assert (position, count) == (pytest.approx(32, abs=3), 4)

        new = lab.call("analyze", "leak", "1", "--baseline", "50..60", "--store")["leaks"][0]["position_m"]
        assert new != position
        assert seen_everywhere(lab) == (new, pressure, 4)

        lab.call("exclude", "2", "a tap was blocked")
        assert seen_everywhere(lab) == (new, pressure, 3)

        lab.call("delete", "3", "--yes")
        assert seen_everywhere(lab) == (new, pressure, 2)

        fixed = rig.read_text().replace(label, label.replace("345", "348.45")).replace('"43 m"', '"44 m"')
        (tmp_path / "rigs/fixed.toml").write_text(fixed)
        lab.call("correct", "--campaign-of", "1", "--rig", "rigs/fixed.toml", "--why", "wrong label")
        moved, *others = seen_everywhere(lab)
        assert moved != new
        assert others == [pytest.approx(1.01 * pressure), 2]

        lab.call("correct", "--campaign-of", "1", "--undo")
        assert seen_everywhere(lab) == (new, pressure, 2)

    (tmp_path / "a.png").write_bytes(b"pixels")
    lab.call("attach", "1", "a.png")
    lab.call("tag", "1", "paper")
    run = Database(lab.database).run(1)
    assert (run.tags, run.file("a.png"), list(run.corrections()["why"])) == (["paper"], b"pixels", ["wrong label"])


def test_in_an_earlier_format_a_later_result_of_the_same_window_counts(released: Path) -> None:
    first = Database(released).run(1).results[0]
    later = {key: value for key, value in first.items() if key != "current"} | {"mark": 1}
    edit(released, "INSERT INTO results (run_id, result) VALUES (1, ?)", json.dumps(later))
    run = Database(released).run(1)
    assert run.result(first["kind"])["mark"] == 1
    assert not run.results[0]["current"]
    assert run.notebook().empty
