import json
import sys
from pathlib import Path

import pytest

from flowloop.data import Database
from lab import PLAN, REPOSITORY, Lab


def test_the_manuals_function_gives_values_and_a_figure(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("PYTHONPATH", str(REPOSITORY / "python"))
    lab = Lab(tmp_path, f"[analyses.mine]\ncommand = {json.dumps([sys.executable, 'mine.py'])}\n")
    script = (REPOSITORY / "docs/own-analysis.md").read_text().split("```python\n")[1].split("```")[0]
    chatty = script.replace("    return {", '    print("working")\n    return {"none": float("nan"), ')
    (tmp_path / "rigs/mine.py").write_text(chatty)
    lab.plan.write_text(PLAN + '[[analysis]]\nkind = "mine"\n')
    lab.call("run", "plan.toml", "--sim")

    database = Database(lab.database)
    run = database.run(2)
    assert database.runs()["mine.peak"].iloc[1] == pytest.approx(run.samples("P1", "second").max())
    assert database.runs().attrs["units"]["mine.peak"] == "Pa"
    result = run.result("mine")
    assert result["values"]["none"]["value"] is None
    assert [figure["name"] for figure in result["figures"]] == ["pressure.svg"]

    (tmp_path / "rigs/mine.py").write_text(script.replace('"P1"', '"P99"'))
    lab.call("run", "plan.toml", "--sim")
    assert "mine.py, line 8: " in Database(lab.database).run().results[-1]["reason"]
