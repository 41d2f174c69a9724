"""Steady states of a level line, from EPANET."""

import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import wntr

from record import Array

GRAVITY = 9.80665
# EPANET takes a viscosity as a multiple of 1.1e-5 square feet per second.
EPANET_VISCOSITY = 1.1e-5 * 0.3048**2


@dataclass(frozen=True)
class Line:
    """Positions count from the inlet meter. The pipe runs on for `lead` before it, and `tail` after the outlet's."""

    length: float
    bore: float
    roughness: float
    flow: float
    taps: tuple[float, ...]
    pump: str
    outlet_head: float
    lead: float
    tail: float
    outlet_k: float = 0.0
    # A centrifugal pump's head at no flow is this multiple of its head at the duty point.
    shut_off: float = 1.3
    density: float = 998.2
    viscosity: float = 1.004e-6
    # This is the head that gives `flow`, and `settle` finds it.
    head: float = 0.0
    speed: float = 1.0
    # These are positions with their emitter coefficients, and positions with their losses in velocity heads.
    holes: tuple[tuple[float, float], ...] = ()
    restrictions: tuple[tuple[float, float], ...] = ()

    @property
    def velocity(self) -> float:
        return self.flow / (np.pi * self.bore**2 / 4)

    @property
    def nodes(self) -> list[float]:
        marks = [x for x, _ in self.holes + self.restrictions]
        return sorted({-self.lead, 0.0, self.length, self.length + self.tail, *self.taps, *marks})


@dataclass(frozen=True)
class State:
    # These are the pressure at each tap, the flow at the inlet meter and the flow at the outlet meter.
    readings: Array
    heads: dict[float, float]
    spills: list[float]


def network(line: Line) -> Any:  # noqa: ANN401
    """Node `Ni` is at `line.nodes[i]`, and pipe `Li` starts there."""
    model = wntr.network.WaterNetworkModel()
    with warnings.catch_warnings(action="ignore"):
        model.options.hydraulic.headloss = "D-W"
    model.options.hydraulic.inpfile_units = "LPS"
    model.options.hydraulic.viscosity = line.viscosity / EPANET_VISCOSITY
    model.options.hydraulic.accuracy = 1e-5
    nodes = line.nodes
    head = line.head * line.speed**2
    if line.pump == "held-head":
        model.add_reservoir("N0", base_head=head)
    elif line.pump == "held-flow":
        model.add_junction("N0", base_demand=-line.flow * line.speed)
    else:
        model.add_junction("N0")
        model.add_reservoir("sump", base_head=0.0)
        curve = [(q * line.flow * line.speed, head * (line.shut_off - (line.shut_off - 1) * q**2)) for q in (0, 1, 1.3)]
        model.add_curve("curve", "HEAD", curve)
        model.add_pump("pump", "sump", "N0", "HEAD", "curve")
    for i, x in enumerate(nodes[1:-1], 1):
        model.add_junction(f"N{i}")
        model.get_node(f"N{i}").emitter_coefficient = dict(line.holes).get(x) or None
    model.add_reservoir(f"N{len(nodes) - 1}", base_head=line.outlet_head)
    losses = {**dict(line.restrictions), line.length: line.outlet_k}
    # This version of wntr passes the roughness on unconverted, and EPANET reads it in millimetres.
    roughness = line.roughness * 1e3
    for i, (start, end) in enumerate(pairwise(nodes)):
        model.add_pipe(f"L{i}", f"N{i}", f"N{i + 1}", end - start, line.bore, roughness, losses.get(start, 0.0))
    return model


def solve(line: Line) -> State:
    with tempfile.TemporaryDirectory() as folder:
        result = wntr.sim.EpanetSimulator(network(line)).run_sim(f"{folder}/line", convergence_error=True)
    nodes = line.nodes
    heads = {x: float(result.node["head"][f"N{i}"].iloc[0]) for i, x in enumerate(nodes)}
    leaving = {x: float(result.link["flowrate"][f"L{i}"].iloc[0]) for i, x in enumerate(nodes[:-1])}
    pressures = [line.density * GRAVITY * heads[x] for x in line.taps]
    spills = [float(result.node["demand"][f"N{nodes.index(x)}"].iloc[0]) for x, _ in line.holes]
    return State(np.array([*pressures, leaving[0.0], leaving[line.length]]), heads, spills)


def settle(line: Line) -> Line:
    """Gives the pump the head at which it delivers the line's flow."""
    return replace(line, head=solve(replace(line, pump="held-flow")).heads[-line.lead])


def pierce(line: Line, places: Sequence[float], shares: Sequence[float]) -> Line:
    """Adds holes that spill about these shares of the flow."""
    shut = replace(line, holes=tuple((x, 0.0) for x in places))
    heads = solve(shut).heads
    return replace(line, holes=tuple((x, s * line.flow / heads[x] ** 0.5) for x, s in zip(places, shares, strict=True)))
