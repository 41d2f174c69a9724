"""What the package `fluids` makes of one operating point, as JSON.

Arguments, in SI: diameter, the liquid's and then the gas's density and viscosity, and the two superficial velocities.
"""

import json
import math
import sys

import fluids


def main() -> None:
    diameter, rhol, mul, rhog, mug, liquid, gas = map(float, sys.argv[1:])
    area = math.pi * diameter**2 / 4
    flow = area * (liquid * rhol + gas * rhog)
    quality = area * gas * rhog / flow
    phases = {"rhol": rhol, "rhog": rhog, "mul": mul, "mug": mug}
    reynolds = fluids.Reynolds(V=liquid, D=diameter, rho=rhol, mu=mul)
    factor = fluids.friction_factor(Re=reynolds, Method="Swamee_Jain_1976")
    no_slip = fluids.homogeneous(quality, rhol, rhog)
    answers = {
        "reynolds": reynolds,
        "liquid_gradient": factor * rhol * liquid**2 / (2 * diameter),
        "gradient": fluids.Lockhart_Martinelli(m=flow, x=quality, D=diameter, **phases),
        "density": fluids.density_two_phase(no_slip, rhol, rhog),
        "viscosity": fluids.Duckler(quality, mul, mug, rhol, rhog),
        "void": fluids.Chisholm_voidage(quality, rhol, rhog),
        "pattern": fluids.Taitel_Dukler_regime(m=flow, x=quality, D=diameter, angle=0, **phases)[0],
    }
    print(json.dumps(answers))


if __name__ == "__main__":
    main()
