"""What all records at 5 Hz share: the clock, the sensor layouts, and the passage from one steady state to another."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from record import Array, Channel, Rng
from sensors import lag

T = TypeVar("T")

STEP = 0.2
TIME = np.arange(1800, dtype=np.float64) * STEP

# Each layout has a number of taps and a number of meters. A lone meter is at the inlet.
LAYOUTS = {"full": (5, 2), "inlet-meter": (5, 1), "ends": (2, 2), "taps": (5, 0), "meters": (0, 2)}
USUAL = ("full", "inlet-meter", "ends")
PUMPS = ("held-head", "centrifugal", "held-flow")


def pick(rng: Rng, choices: Sequence[T]) -> T:
    return choices[int(rng.integers(len(choices)))]


def either_way(rng: Rng, low: float, high: float) -> float:
    return pick(rng, (-1, 1)) * rng.uniform(low, high)


def tap_places(rng: Rng, length: float, layout: str) -> tuple[float, ...]:
    inner = [round(length * (share + rng.uniform(-0.03, 0.03)), 1) for share in (0.25, 0.5, 0.75)]
    return {5: (0.0, *inner, length), 2: (0.0, length), 0: ()}[LAYOUTS[layout][0]]


def place(rng: Rng, length: float) -> float:
    # The odd millimetres keep a leak from sharing a node with a tap.
    return round(round(length * rng.uniform(0.03, 0.97), 2) + 0.003, 3)


def size(rng: Rng) -> float:
    return rng.uniform(0.02, 0.08)


def start(rng: Rng) -> float:
    return rng.uniform(130, 220)


def blend(rng: Rng, states: Sequence[Array], begin: float, duration: float) -> Array:
    """Passes evenly through the states, behind a lag for the inertia of the fluid. Each row is one sensor."""
    progress = lag(np.clip((TIME - begin) / duration, 0, 1), STEP, rng.uniform(0.2, 1.2))
    return np.array([np.interp(progress, np.linspace(0, 1, len(states)), row) for row in np.transpose(states)])


def channels(rows: Array, taps: Sequence[float], meters: int, length: float, flow: str) -> list[Channel]:
    pressures = [Channel(f"P{i + 1}", "pressure", x, rows[i]) for i, x in enumerate(taps)]
    return pressures + [Channel("Qin", flow, 0.0, rows[-2]), Channel("Qout", flow, length, rows[-1])][:meters]
