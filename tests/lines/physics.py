"""Checks the generators against hand calculations: python physics.py"""

import math
from dataclasses import replace

import numpy as np

import formulas
import steady
import waves
from epanet import GRAVITY, settle, solve
from slow import PUMPS


def check(name: str, value: float, expected: float, tolerance: float) -> None:
    print(f"{name}: {value:.6g}, by hand {expected:.6g}")
    if not abs(value / expected - 1) <= tolerance:
        raise SystemExit(f"{name} is wrong")


def haaland(reynolds: float, relative_roughness: float) -> float:
    return (1.8 * math.log10((relative_roughness / 3.7) ** 1.11 + 6.9 / reynolds)) ** -2


def steady_line(seed: int) -> None:
    rng = np.random.default_rng(seed)
    line = settle(steady.draw(rng, "ends", [PUMPS[seed]]))
    first, last, inflow, _ = solve(line).readings
    check(f"Flow from a {line.pump} pump", inflow, line.flow, 2e-4)
    friction = haaland(line.velocity * line.bore / line.viscosity, line.roughness / line.bore)
    check("Darcy's drop", first - last, friction * line.length / line.bore * line.density * line.velocity**2 / 2, 0.03)
    thick = replace(line, pump="held-flow", viscosity=2e-4)
    first, last, _, _ = solve(thick).readings
    check(
        "Poiseuille's drop", first - last, 32 * 2e-4 * line.density * line.velocity * line.length / line.bore**2, 2e-3
    )
    line = steady.with_holes(rng, line)
    state, ((x, coefficient),) = solve(line), line.holes
    check("Mass balance", state.readings[-2] - state.readings[-1], state.spills[0], 1e-3)
    check("Flow through the hole", state.spills[0], coefficient * state.heads[x] ** 0.5, 1e-3)


def wave(seed: int) -> None:
    burst = waves.short_line(np.random.default_rng(seed))
    # The hole opens in one step, so that the front is whole before any reflection arrives.
    burst = replace(burst, opening=burst.cell / burst.speed)
    line, ((x, coefficient),) = burst.line, burst.line.holes
    since, changes = waves.transient(burst, 80)
    head = solve(replace(line, holes=((x, 0.0),))).heads[x]
    impedance, drop = burst.speed / (GRAVITY * math.pi * line.bore**2 / 4), 0.0
    for _ in range(20):
        drop = impedance * coefficient * math.sqrt(head - drop) / 2
    friction = haaland(line.velocity * line.bore / line.viscosity, line.roughness / line.bore)
    for row, distance in ((changes[0], x), (changes[1], line.length - x)):
        front = int(np.argmax(row < -0.3 * drop * line.density * GRAVITY))
        check("Arrival of the front", since[front], distance / burst.speed + burst.opening, 2e-3)
        decay = math.exp(-friction * line.velocity * distance / (2 * line.bore * burst.speed))
        check("Joukowsky's change", -row[front], drop * line.density * GRAVITY * decay, 0.03)


def other_fluids() -> None:
    flux, outlet = 0.03 / (math.pi * 0.025**2 / 4), 2e5
    friction = haaland(flux * 0.025 / formulas.GAS_VISCOSITY, 1e-5 / 0.025)
    drop = math.sqrt(outlet**2 + flux**2 * formulas.GAS_RT * friction * 100 / 0.025) - outlet
    gauge = outlet - formulas.ATMOSPHERE
    check("Drop of a gas", formulas.gas_law(0.025, 1e-5)(gauge, 0.03, 100) - gauge, drop, 0.03)
    check("Stress of a Newtonian liquid", formulas.wall_stress(0.05, 0.1, 1, 1), 8 * 0.1 / 0.05, 1e-9)


if __name__ == "__main__":
    for each in range(3):
        steady_line(each)
        wave(each)
    other_fluids()
