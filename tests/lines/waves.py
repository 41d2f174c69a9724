"""Kinds of record with pressure waves, from TSNet."""

import contextlib
import io
import tempfile
import warnings
from dataclasses import dataclass, replace

import numpy as np
import tsnet
import wntr

import sensors
import slow
from epanet import GRAVITY, Line, network, pierce, settle, solve
from record import Array, Record, Rng
from slow import either_way, pick
from truth import Leak, Truth

# TSNet is slow, so a run has at most this many steps.
STEPS = 3000
RATE = 250


@dataclass(frozen=True)
class Burst:
    """The line's one hole opens. Every pipe is a whole number of cells, so TSNet need not adjust the wave speed."""

    line: Line
    speed: float
    cell: float
    opening: float


def transient(burst: Burst, steps: int) -> tuple[Array, Array]:
    """Returns the times since the hole began to open, and the changes in the two pressures and the two flows."""
    line, step = burst.line, burst.cell / burst.speed
    ((x, coefficient),) = line.holes
    # TSNet prints its progress, and leaves files in the working folder.
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        wntr.network.write_inpfile(network(replace(line, holes=((x, 0.0),))), "line.inp", units="LPS")
        model = tsnet.network.TransientModel("line.inp")
        model.set_wavespeed(burst.speed)
        # TSNet rounds the number of cells down, so the step that it is asked for is a little short.
        model.set_time((steps + 0.5) * step, step * (1 - 1e-4))
        model.add_burst(f"N{line.nodes.index(x)}", 2 * step, burst.opening, coefficient)
        model = tsnet.simulation.MOCSimulator(tsnet.simulation.Initializer(model, 0, "DD"), "no", "steady")
    pipes = [model.get_link(f"L{line.nodes.index(tap)}") for tap in line.taps]
    pressures = [line.density * GRAVITY * pipe.start_node_head for pipe in pipes]
    rows = np.array(pressures + [pipe.start_node_flowrate for pipe in pipes])
    return (np.arange(rows.shape[1], dtype=np.float64) - 2) * float(model.time_step), rows - rows[:, :1]


def recorded(rng: Rng, burst: Burst, time: Array, begin: float, meters: int, late: float = 0.0) -> Record:
    """The last tap reads what happened `late` seconds before its time stamp."""
    line = burst.line
    before, after = solve(replace(line, holes=())), solve(line)
    since, changes = transient(burst, min(STEPS, int((time[-1] - begin) * burst.speed / burst.cell)))
    # What still rings in the second half of the run fades into EPANET's last state, which pads the record.
    fade = np.sin(np.pi * np.clip(since / since[-1] - 0.5, 0, 0.5)) ** 2
    levels = (before.readings[:, None] + changes) * (1 - fade) + after.readings[:, None] * fade
    delays = (0.0, late, 0.0, 0.0)
    rows = np.array([np.interp(time - begin - delay, since, row) for delay, row in zip(delays, levels, strict=True)])
    hole = Leak(line.holes[0][0], after.spills[0] / line.flow)
    inside = 0 < hole.position_m < line.length
    about: dict[str, object] = {"meters": meters, "start_s": round(begin, 3), "wave_speed": round(burst.speed, 1)}
    if not inside:
        about["offtake_m"] = round(hole.position_m, 1)
    truth = Truth(line.length, "0..30", [hole] if inside else [], new_leak=inside, placeable=inside, about=about)
    channels = slow.channels(rows, line.taps, meters, line.length, "volume_flow")
    return sensors.measure(rng, Record(time, channels, line.bore, truth, wave_speed=burst.speed), longest_lag=0.002)


def between_reservoirs(rng: Rng, bore: float, velocity: float, lead: float, length: float, tail: float) -> Line:
    roughness, flow = 10 ** rng.uniform(-5.5, -4), velocity * np.pi * bore**2 / 4
    return settle(Line(length, bore, roughness, flow, (0.0, length), "held-head", rng.uniform(15, 25), lead, tail))


def short_line(rng: Rng, inside: bool = True) -> Burst:
    cells = int(rng.integers(36, 51))
    cell = round(rng.uniform(50, 200) / cells, 2)
    lead, tail = (int(rng.integers(6, 16)) for _ in range(2))
    bore, velocity = pick(rng, (0.04, 0.05, 0.065)), rng.uniform(1.1, 1.8)
    line = between_reservoirs(rng, bore, velocity, lead * cell, cells * cell, tail * cell)
    # TSNet needs two cells in each pipe.
    at = rng.integers(2, cells - 1)
    if not inside:
        at = pick(rng, (-rng.integers(2, lead - 1), cells + rng.integers(2, tail - 1)))
    return Burst(pierce(line, [int(at) * cell], [slow.size(rng)]), rng.uniform(300, 450), cell, rng.uniform(0.02, 0.1))


def fast(rng: Rng, burst: Burst, meters: int, late: float = 0.0) -> Record:
    return recorded(rng, burst, np.arange(44 * RATE, dtype=np.float64) / RATE, rng.uniform(31, 33), meters, late)


def misstate_speed(record: Record, error: float) -> Record:
    assert record.wave_speed is not None
    record.wave_speed *= 1 + error
    record.truth.about["wave_speed_error"] = round(error, 3)
    return record


def taps_at_ends(rng: Rng) -> Record:
    return fast(rng, short_line(rng), 0)


def speed_guessed(rng: Rng) -> Record:
    return misstate_speed(fast(rng, short_line(rng), pick(rng, (0, 2))), either_way(rng, 0.03, 0.1))


def from_outside(rng: Rng) -> Record:
    return misstate_speed(
        fast(rng, short_line(rng, inside=False), 0), pick(rng, (-1, -1, 0, 1)) * rng.uniform(0.03, 0.1)
    )


def two_loggers(rng: Rng) -> Record:
    """Each logger has its own rows, and the file does not say how far apart the clocks are."""
    error, phase = either_way(rng, 0.01, 0.05), rng.uniform(0.1, 0.9) / RATE
    record = fast(rng, short_line(rng), 0, late=error - phase)
    empty = np.full_like(record.time, np.nan)
    record.time = np.column_stack([record.time, record.time + phase]).ravel()
    first, second = record.taps
    first.values = np.column_stack([first.values, empty]).ravel()
    second.values = np.column_stack([empty, second.values]).ravel()
    record.truth.about["clock_error_s"] = round(error, 4)
    return record


def line_pack(rng: Rng) -> Record:
    cells, cell, tail = int(rng.integers(20, 51)), round(rng.uniform(500, 600), 1), int(rng.integers(5, 13))
    bore, velocity = pick(rng, (0.25, 0.3, 0.4)), rng.uniform(0.9, 1.4)
    line = between_reservoirs(rng, bore, velocity, 2 * cell, cells * cell, tail * cell)
    line = pierce(line, [(cells + int(rng.integers(2, tail - 1))) * cell], [slow.size(rng)])
    burst = Burst(line, rng.uniform(950, 1200), cell, rng.uniform(1, 20))
    record = recorded(rng, burst, np.arange(720, dtype=np.float64), rng.uniform(310, 360), 2)
    record.truth.baseline = "0..300"
    return record
