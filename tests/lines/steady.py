"""Kinds of record whose hydraulics are a few steady states from EPANET."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

import sensors
import slow
from epanet import GRAVITY, Line, pierce, settle, solve
from record import Record, Rng
from slow import LAYOUTS, PUMPS, TIME, USUAL, either_way, pick
from truth import Leak, Truth


def draw(rng: Rng, layout: str, pumps: Sequence[str] = PUMPS) -> Line:
    length = round(rng.uniform(50, 200), 1)
    bore = pick(rng, (0.0409, 0.0525, 0.0627, 0.0779))
    velocity = rng.uniform(1.2, 2.2)
    valve = rng.random() < 0.5
    return Line(
        length=length,
        bore=bore,
        # The rig file gives no roughness.
        roughness=10 ** rng.uniform(-5.5, -3.8),
        flow=velocity * np.pi * bore**2 / 4,
        taps=slow.tap_places(rng, length, layout),
        pump=pick(rng, pumps),
        shut_off=rng.uniform(1.15, 1.5),
        outlet_head=rng.uniform(2, 8),
        lead=rng.uniform(0.1, 3),
        tail=1.0 if valve else rng.uniform(5, 50),
        outlet_k=rng.uniform(1, 6) * 2 * GRAVITY / velocity**2 if valve else 0.0,
    )


def passage(rng: Rng, layout: str, lines: Sequence[Line], duration: float | None) -> Record:
    """Records the passage through these lines. With no duration, it lasts until the record ends."""
    line, states, begin = lines[-1], [solve(each) for each in lines], slow.start(rng)
    rows = slow.blend(rng, [state.readings for state in states], begin, duration or TIME[-1] - begin)
    leaks = [Leak(x, spill / line.flow) for (x, _), spill in zip(line.holes, states[-1].spills, strict=True)]
    new = bool(leaks) and len(lines) > 1
    about = {"layout": layout, "pump": line.pump, "start_s": round(begin, 1)}
    truth = Truth(line.length, leaks=leaks, new_leak=new, placeable=new, about=about)
    channels = slow.channels(rows, line.taps, LAYOUTS[layout][1], line.length, "volume_flow")
    return sensors.measure(rng, Record(TIME, channels, line.bore, truth))


def with_holes(rng: Rng, line: Line, count: int = 1) -> Line:
    places = sorted(slow.place(rng, line.length) + 0.001 * i for i in range(count))
    return pierce(line, places, [slow.size(rng) for _ in places])


def leak(rng: Rng, layout: str, line: Line | None = None, count: int = 1) -> Record:
    line = settle(line or draw(rng, layout))
    return passage(rng, layout, [line, with_holes(rng, line, count)], rng.uniform(0.2, 5))


def sweep(rng: Rng, layout: str, line: Callable[[float], Line]) -> Record:
    # A large change needs states on the way, because the pressure drop is not linear in the flow.
    return passage(rng, layout, [line(i / 4) for i in range(5)], rng.uniform(1, 8))


def pump_step(rng: Rng, layout: str) -> Record:
    line, change = settle(draw(rng, layout)), pick(rng, (rng.uniform(0.03, 0.25), -rng.uniform(0.03, 0.15)))
    # A slower pump must still lift the liquid into the outlet's reservoir.
    change = max(change, ((1 + line.outlet_head / line.head) / 2) ** 0.5 - 1)
    record = sweep(rng, layout, lambda share: replace(line, speed=1 + share * change))
    record.truth.about["pump_step"] = round(change, 3)
    return record


def quiet(rng: Rng, layout: str) -> Record:
    return passage(rng, layout, [settle(draw(rng, layout))], None)


def plain(rng: Rng) -> Record:
    return leak(rng, pick(rng, USUAL))


def plain_no_leak(rng: Rng) -> Record:
    layout, event = pick(rng, USUAL), pick(rng, ("none", "pump", "outlet"))
    if event == "outlet":
        line = settle(replace(draw(rng, layout), tail=1.0, outlet_k=rng.uniform(8, 40)))
        change = either_way(rng, 0.1, 0.6)
        record = sweep(rng, layout, lambda share: replace(line, outlet_k=line.outlet_k * (1 + share * change)))
    else:
        record = pump_step(rng, layout) if event == "pump" else quiet(rng, layout)
    record.truth.about["event"] = event
    return record


def taps_alone(rng: Rng) -> Record:
    record = leak(rng, "taps")
    record.truth.placeable = record.taps[1].position < record.truth.leaks[0].position_m < record.taps[-2].position
    return record


def transitional(rng: Rng) -> Record:
    layout, reynolds = pick(rng, USUAL), rng.uniform(2000, 4500)
    line = draw(rng, layout)
    line = replace(line, density=round(rng.uniform(850, 1200)), viscosity=line.velocity * line.bore / reynolds)
    record = leak(rng, layout, line)
    stated = line.viscosity * line.density * rng.uniform(0.97, 1.03)
    record.fluid = f'[liquid]\ndensity = "{line.density} kg/m3"\nviscosity = "{stated * 1e3:.2f} mPa*s"'
    record.truth.about["reynolds"] = round(reynolds)
    # No law says how friction changes with the flow here, and only a section without the leak can show it.
    record.truth.placeable = layout != "ends"
    return record


def meters_only(rng: Rng) -> Record:
    record = leak(rng, "meters", draw(rng, "meters", ["centrifugal"]))
    record.truth.placeable = False
    return record


def two_leaks(rng: Rng) -> Record:
    record = leak(rng, "full" if rng.random() < 0.8 else "inlet-meter", count=2)
    first, second = record.truth.leaks
    between = sum(first.position_m < tap.position < second.position_m for tap in record.taps)
    record.truth.placeable = between > 0 and len(record.meters) == 2
    record.truth.look_like_one = between == 0
    record.truth.about["taps_between"] = between
    return record


def damped(rng: Rng) -> Record:
    record = plain(rng)
    sensors.damp(rng, record)
    return record


def growing(rng: Rng) -> Record:
    layout = pick(rng, USUAL)
    line = with_holes(rng, settle(draw(rng, layout)))
    ((x, full),) = line.holes
    return passage(rng, layout, [replace(line, holes=((x, full * i / 4),)) for i in range(5)], None)


def leak_in_baseline(rng: Rng) -> Record:
    layout = pick(rng, ("full", "ends"))
    return passage(rng, layout, [with_holes(rng, settle(draw(rng, layout)))], None)


def restriction(rng: Rng, opens: bool) -> Record:
    line, k = draw(rng, "full"), rng.uniform(2, 15)
    x = slow.place(rng, line.length)
    first, last = (k, 0.0) if opens else (0.0, k)
    line = settle(replace(line, restrictions=((x, first),)))
    record = sweep(rng, "full", lambda share: replace(line, restrictions=((x, first + share * (last - first)),)))
    record.truth.about |= {"valve_m": x, "k": round(k, 1)}
    return record


def slow_meter(rng: Rng) -> Record:
    record = pump_step(rng, pick(rng, ("full", "ends")))
    sensors.hold(rng, record)
    return record


def meter_zero(rng: Rng) -> Record:
    record = pump_step(rng, pick(rng, ("full", "ends")))
    for meter in record.meters:
        meter.values += either_way(rng, 0.002, 0.015) * meter.values[0]
    return record


def shift(rng: Rng, of_tap: bool) -> Record:
    record = quiet(rng, "full")
    group, share = (
        (record.taps, either_way(rng, 0.003, 0.03)) if of_tap else (record.meters, either_way(rng, 0.01, 0.08))
    )
    channel, begin = pick(rng, group), slow.start(rng)
    channel.values += share * group[0].values[0] * (TIME >= begin)
    record.truth.about |= {"shifted": channel.name, "shift": round(share, 4), "start_s": round(begin, 1)}
    return record


def clipped(rng: Rng) -> Record:
    layout = pick(rng, USUAL)
    record = leak(rng, layout) if rng.random() < 0.5 else pump_step(rng, layout)
    sensors.clip(rng, record)
    record.truth.must_answer = False
    return record
