"""A paper's table and figure, beside pandas and matplotlib on the same database."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from lab import Lab, Row, median, timed

MEANS = """SELECT parameters ->> 'flow' AS flow, avg(value) AS mean FROM runs JOIN windows w ON w.run_id = runs.id
    JOIN samples s ON s.run_id = runs.id AND channel = 'P1' AND t >= w.t_start AND t < w.t_end GROUP BY runs.id"""


def by_hand(lab: Lab, ending: str) -> None:
    with closing(sqlite3.connect(lab.folder / "flowloop.db")) as database:
        rows = pd.read_sql(MEANS, database).groupby("flow")["mean"].agg(["mean", "sem"])
    if ending == "csv":
        rows.to_csv(lab.folder / "peer.csv")
        return
    figure = Figure(figsize=(3.54, 2.8), layout="constrained")
    figure.subplots().errorbar(rows.index, rows["mean"], 4.3 * rows["sem"], fmt="o")
    figure.savefig(lab.folder / f"peer.{ending}", dpi=600)


def paper(lab: Lab) -> Iterator[Row]:
    for conditions in [12, 200]:
        flows = [f"{1 + index / conditions} m/s" for index in range(conditions)]
        lab.write(
            "plan.toml",
            f"""rig = "rigs/holdup-loop.toml"
            sweep.flow = {flows}
            schedule.repeats = 3
            step = [{{ set = {{ liquid_flow = "$flow" }} }}, {{ wait = "20 s" }}, {{ record = {{ for = "20 s" }} }}]
            analysis = [{{ kind = "stats" }}]""",
        )
        (lab.folder / "flowloop.db").unlink(missing_ok=True)
        lab.run("run plan.toml --sim --no-report")
        for ending in ["csv", "pdf", "png"]:
            words = "table --columns P1.mean" if ending == "csv" else "plot --x flow --y P1.mean"
            own = median(partial(lambda words: lab.run(words).seconds, f"{words} --out own.{ending}"))
            peer = median(partial(timed, partial(by_hand, lab, ending)))
            what = f"`{words.split()[0]}` of {3 * conditions} runs as {ending.upper()}"
            yield what, f"{1e3 * own:.0f} ms", f"pandas and matplotlib {1e3 * peer:.0f} ms", f"{peer / own:.1f}"
