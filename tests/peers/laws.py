"""What the package `fluids` predicts for each state in a JSON file, by flowloop's names."""

import json
import math
import sys
from pathlib import Path

import fluids
from fluids import two_phase


def predictions(state: dict[str, float]) -> dict[str, float]:
    diameter, roughness, angle = state["diameter_m"], state["roughness_m"], state["inclination_deg"]
    liquid, gas = state["liquid_m_per_s"], state["gas_m_per_s"]
    rhol, rhog = state["liquid_density_kg_per_m3"], state["gas_density_kg_per_m3"]
    mul, sigma, pressure = state["liquid_viscosity_pa_s"], state["surface_tension_n_per_m"], state["pressure_pa"]
    if gas == 0:
        reynolds = rhol * liquid * diameter / mul
        factors = {
            "colebrook": fluids.friction_factor(reynolds, roughness / diameter),
            "churchill": fluids.Churchill_1977(reynolds, roughness / diameter),
            **({"blasius": fluids.Blasius(reynolds)} if reynolds > 2040 else {}),
        }
        return {f"flow.friction_factor.{name}": value for name, value in factors.items()}

    flux = rhol * liquid + rhog * gas
    x = rhog * gas / flux
    flow = {"m": flux * math.pi * diameter**2 / 4, "x": x, "rhol": rhol, "rhog": rhog, "D": diameter}
    friction = {**flow, "mul": mul, "mug": state["gas_viscosity_pa_s"], "roughness": roughness}
    void = fluids.Chisholm_voidage(x, rhol, rhog)
    weight = fluids.two_phase_dP_dz_gravitational(angle, void, rhol, rhog)
    found = {
        "flow.gradient.friedel": fluids.Friedel(sigma=sigma, **friction) + weight,
        "flow.gradient.muller_steinhagen_heck": fluids.Muller_Steinhagen_Heck(**friction) + weight,
        "flow.holdup.chisholm": 1 - void,
        "flow.holdup.woldesemayat_ghajar": 1 - fluids.Woldesemayat_Ghajar(sigma=sigma, P=pressure, angle=angle, **flow),
        "flow.holdup.nicklin": 1 - fluids.Nicklin_Wilkes_Davidson(**flow),
    }
    # `fluids` lets Beggs and Brill's holdup leave 0 to 1, so only the states at which no regime does so are compared.
    share, froude = liquid / (liquid + gas), (liquid + gas) ** 2 / (9.80665 * diameter)
    number = liquid * (rhol / (9.80665 * sigma)) ** 0.25
    holdups = [two_phase._Beggs_Brill_holdup(kind, share, froude, math.radians(angle), number) for kind in (0, 2, 3)]
    if all(0.05 * share < holdup < 1 for holdup in holdups):
        found["flow.gradient.beggs_brill"] = fluids.Beggs_Brill(
            sigma=sigma, P=pressure, angle=angle, acceleration=True, **friction
        )
        if share < 0.4 and share >= 0.01 and 0.1 * share**-1.4516 < froude < 316 * share**0.302:
            found["flow.holdup.beggs_brill"] = holdups[1]
    return found


if __name__ == "__main__":
    print(json.dumps([predictions(state) for state in json.loads(Path(sys.argv[1]).read_text())]))
