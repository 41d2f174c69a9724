"""Lines that EPANET cannot model: a gas, and a shear-thinning liquid."""

import math
from collections.abc import Callable

import numpy as np

import sensors
import slow
from record import Array, Record, Rng
from slow import LAYOUTS, PUMPS, TIME, USUAL, pick
from truth import Leak, Truth

ATMOSPHERE = 101_325.0
# These are for air at 20 degrees Celsius.
GAS_RT = 287.05 * 293.15
GAS_VISCOSITY = 1.81e-5

# A law gives the gauge pressure upstream from that downstream, the flow and the distance.
Law = Callable[[float, float, float], float]


def gas_law(bore: float, roughness: float) -> Law:
    def upstream(pressure: float, flow: float, distance: float) -> float:
        flux = flow / (math.pi * bore**2 / 4)
        friction = 0.02
        for _ in range(12):
            friction = (
                2 * math.log10(roughness / bore / 3.7 + 2.51 * GAS_VISCOSITY / flux / bore / friction**0.5)
            ) ** -2
        low = high = pressure + ATMOSPHERE
        for _ in range(12):
            high = math.sqrt(low**2 + flux**2 * GAS_RT * (friction * distance / bore + 2 * math.log(high / low)))
        return high - ATMOSPHERE

    return upstream


def wall_stress(bore: float, consistency: float, index: float, velocity: float) -> float:
    """This is the Rabinowitsch-Mooney result for laminar flow."""
    return consistency * math.pow((3 * index + 1) / (4 * index) * 8 * velocity / bore, index)


def leak(rng: Rng, layout: str, bore: float, flow: float, outlet: float, law: Law, quantity: str) -> Record:
    length = round(rng.uniform(50, 200), 1)
    taps, hole = slow.tap_places(rng, length, layout), Leak(slow.place(rng, length), slow.size(rng))
    pump, shut_off = pick(rng, PUMPS), rng.uniform(1.15, 1.5)
    valve = pick(rng, (0.0, rng.uniform(10e3, 40e3)))

    def state(inflow: float, spill: float) -> Array:
        x, outflow = hole.position_m, inflow - spill
        end = outlet + valve * (outflow / flow) ** 2
        at_hole = law(end, outflow, length - x)
        pressures = [law(end, outflow, length - tap) if tap > x else law(at_hole, inflow, x - tap) for tap in taps]
        return np.array([*pressures, inflow, outflow])

    before, spill = state(flow, 0.0), hole.flow_fraction * flow
    # The inflow rises by between nothing and the whole spill, until the pump's curve meets the line's.
    low, high = flow, flow if pump == "held-flow" else flow + spill
    droop = shut_off - 1 if pump == "centrifugal" else 0.0
    for _ in range(40):
        middle = (low + high) / 2
        supply = before[0] * (1 + droop * (1 - (middle / flow) ** 2))
        low, high = (middle, high) if state(middle, spill)[0] < supply else (low, middle)
    begin = slow.start(rng)
    rows = slow.blend(rng, [before, state(low, spill)], begin, rng.uniform(0.2, 5))
    about = {"layout": layout, "pump": pump, "start_s": round(begin, 1)}
    truth = Truth(length, leaks=[hole], new_leak=True, placeable=True, about=about)
    return sensors.measure(
        rng, Record(TIME, slow.channels(rows, taps, LAYOUTS[layout][1], length, quantity), bore, truth)
    )


def gas(rng: Rng) -> Record:
    bore, outlet = pick(rng, (0.02, 0.025, 0.032, 0.04)), rng.uniform(50e3, 250e3)
    flow = (outlet + ATMOSPHERE) / GAS_RT * rng.uniform(15, 30) * math.pi * bore**2 / 4
    record = leak(rng, pick(rng, USUAL), bore, flow, outlet, gas_law(bore, 10 ** rng.uniform(-5.5, -4.3)), "mass_flow")
    record.fluid = "[gas]"
    return record


def shear_thinning(rng: Rng) -> Record:
    bore, density = pick(rng, (0.0525, 0.0627, 0.0762)), round(rng.uniform(1000, 1050))
    index, velocity, area = round(rng.uniform(0.4, 0.8), 3), rng.uniform(0.6, 1.3), math.pi * bore**2 / 4
    # This stress keeps the Metzner-Reed Reynolds number below 1000, so the flow is laminar.
    consistency = rng.uniform(15, 40) / wall_stress(bore, 1.0, index, velocity)

    def upstream(pressure: float, flow: float, distance: float) -> float:
        return pressure + 4 * wall_stress(bore, consistency, index, flow / area) * distance / bore

    record = leak(rng, pick(rng, USUAL), bore, velocity * area, rng.uniform(15e3, 60e3), upstream, "volume_flow")
    stated = f"consistency = {consistency * rng.uniform(0.95, 1.05):.3f}, index = {index}"
    record.fluid = f'[liquid]\ndensity = "{density} kg/m3"\npower_law = {{ {stated} }}'
    return record
