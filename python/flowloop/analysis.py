"""Makes one function an analysis that flowloop runs after each run. Decorate it with `analysis`."""

from __future__ import annotations

import json
import math
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from .data import Database, Run

Function = TypeVar("Function", bound=Callable[[Run], Mapping[str, Any]])


def _plain(value: object) -> object:
    """As JSON can hold it. numpy's numbers have `item`."""
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _document(results: Mapping[str, Any], folder: Path) -> dict[str, object]:
    if not isinstance(results, Mapping):
        raise TypeError('the function must return a dict, such as {"peak": (1.5, "kPa")}')
    values: dict[str, object] = {}
    figures = []
    for name, result in results.items():
        if hasattr(result, "savefig"):
            result.savefig(folder / f"{name}.svg")
            figures.append(f"{name}.svg")
        elif isinstance(result, Path):
            figures.append(str(result))
        elif isinstance(result, tuple):
            if len(result) not in (2, 3):
                raise TypeError(f"{name} must be (value, unit) or (value, unit, uncertainty)")
            values[name] = dict(zip(("value", "unit", "uncertainty"), map(_plain, result)))
        else:
            values[name] = {"value": _plain(result)}
    return {"values": values, "figures": figures}


def analysis(function: Function) -> Function:
    """Calls the function at once if flowloop has started its script, so it must come last there.

    It gets the run, and returns a dict. Each item is a number or a word, a tuple of a number, its unit and perhaps
    its 95 % uncertainty, a matplotlib figure, or the `Path` of a picture. Anywhere else, the function is left as it is.
    """
    if function.__module__ != "__main__" or "FLOWLOOP_RUN" not in os.environ:
        return function
    # Whatever the function or a library prints must not get into the document.
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    run = Database(os.environ["FLOWLOOP_DB"]).run(int(os.environ["FLOWLOOP_RUN"]))
    try:
        results = function(run)
    except Exception as error:
        # flowloop keeps the last line, so that must say where it went wrong.
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename == function.__code__.co_filename][-1]
        raise SystemExit(f"{Path(own.filename).name}, line {own.lineno}: {error!r:.200}") from error
    document = _document(results, Path(os.environ.get("FLOWLOOP_FIGURES", ".")))
    with os.fdopen(kept, "w") as out:
        json.dump(document, out)
    return function
