"""Whether size slows anything down."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import partial

from lab import RIG, Cost, Lab, Row, median, timed


def grow(lab: Lab, size: float) -> int:
    """Copies run 1, each time as a campaign of its own, until the file has this size. Gives the last run."""
    path = lab.folder / "flowloop.db"
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
        (last,) = database.execute("SELECT max(id) FROM runs").fetchone()
        (channels,) = database.execute("SELECT count(*) FROM channels WHERE run_id = 1").fetchone()
        of_channel, of_run = f"channel_id <= {channels}", "run_id = 1"
        sources = {"campaigns": "id = 1", "documents": "campaign_id = 1", "runs": "id = 1", "channels": of_run}
        sources |= {
            "readings": of_channel,
            "chunks": of_channel,
            "windows": of_run,
            "events": of_run,
            "results": of_run,
        }
        while path.stat().st_size < size:
            last += 1
            new = {"id": "NULL", "campaign_id": last, "run_id": last}
            new["channel_id"] = f"channel_id + {(last - 1) * channels}"
            for table, source in sources.items():
                names = [name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", [table])]
                columns = ", ".join(str(new.get(name, name)) for name in names)
                database.execute(f"INSERT INTO {table} SELECT {columns} FROM {table} WHERE {source}")
        database.execute("PRAGMA journal_mode = WAL")
    return int(last)


def look_back(lab: Lab, run: int) -> list[float]:
    """Listing, opening and plotting a run as the page asks for it and by commands, and then listing every run."""
    routes = ["campaigns", f"campaigns/{run}", f"runs/{run}", f"series?runs={run}&channel=P1", f"runs/{run}/figures"]
    commands = ["runs --last 5", f"show {run}", f"report {run}"]
    with lab.serving(f"daemon --rig {RIG} --sim --listen 127.0.0.1:0"):
        page = median(lambda: sum(timed(partial(lab.get, route)) for route in routes), 5)
    typed = median(lambda: sum(lab.run(command).seconds for command in commands), 5)
    return [page, typed, median(lambda: lab.run("runs").seconds, 5)]


def large(lab: Lab) -> Iterator[Row]:
    lab.record(180, more="analysis = [{ kind = 'slugs' }, { kind = 'spectrum' }]")
    few = grow(lab, 100e6)
    small = look_back(lab, few)
    many = grow(lab, 10e9)
    names = [
        "Listing, opening and plotting a run in the page",
        "The same by `runs --last 5`, `show` and `report`",
        "Listing every run with `flowloop runs`",
    ]
    for what, before, after in zip(names, small, look_back(lab, many), strict=True):
        own, beside = f"{1e3 * after:.0f} ms at 10 GB, {many} runs", f"{1e3 * before:.0f} ms at 100 MB, {few} runs"
        yield what, own, beside, f"{after / before:.1f}"


def scaling(lab: Lab) -> Iterator[Row]:
    def costs(seconds: int) -> dict[str, Cost]:
        run = f"1 --db {seconds}.db"
        found = {"Recording": lab.record(seconds, f"{seconds}.db")}
        found |= {f"`analyze {kind}`": lab.run(f"analyze {kind} {run}") for kind in ("slugs", "stats", "spectrum")}
        for kind in ("csv", "parquet", "wav"):
            found[f"Export as {kind}"] = lab.run(f"export {run} --format {kind} --out {kind}{seconds}")
        for kind in ("csv", "wav"):
            file = max((lab.folder / f"{kind}{seconds}").rglob(f"*.{kind}"), key=lambda path: path.stat().st_size)
            found[f"Import of {kind}"] = lab.run(f"import {file} --db imported.db")
        return found

    short, long = costs(180), costs(1800)
    for what, cost in long.items():
        own, beside = (f"{each.seconds:.2f} s, {each.megabytes:.0f} MB" for each in (cost, short[what]))
        yield f"{what}, 30 min", own, f"3 min: {beside}", f"{cost.seconds / short[what].seconds:.1f}"
