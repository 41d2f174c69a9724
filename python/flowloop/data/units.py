"""Converts from the SI unit in which a channel is stored. Factors: NIST Special Publication 811, appendix B."""

from __future__ import annotations

import math

POUND = 0.45359237
US_GALLON = 3.785411784e-3

# For each SI unit, the size of the other units in it.
SIZES: dict[str, dict[str, float]] = {
    "1": {"%": 1e-2, "ppm": 1e-6},
    "Pa": {
        "uPa": 1e-6,
        "mPa": 1e-3,
        "hPa": 1e2,
        "kPa": 1e3,
        "MPa": 1e6,
        "mbar": 1e2,
        "bar": 1e5,
        "psi": 6894.757293168,
        "mmHg": 133.322387415,
        "mmH2O": 9.80665,
        "mH2O": 9806.65,
        "inH2O": 249.08891,
    },
    "Pa/m": {"kPa/m": 1e3, "mbar/m": 1e2},
    "Pa*s": {"mPa*s": 1e-3, "cP": 1e-3},
    "K": {"degC": 1.0, "degF": 5 / 9},
    "kg": {"g": 1e-3, "t": 1e3, "lb": POUND},
    "kg/s": {"g/s": 1e-3, "kg/min": 1 / 60, "kg/h": 1 / 3600, "t/h": 1 / 3.6, "lb/min": POUND / 60},
    "kg/m3": {"g/cm3": 1e3, "kg/L": 1e3},
    "m": {"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "in": 0.0254, "ft": 0.3048},
    "m/s": {"mm/s": 1e-3, "cm/s": 1e-2, "ft/s": 0.3048},
    "m3": {"L": 1e-3, "mL": 1e-6, "gal": US_GALLON},
    "m3/s": {"m3/h": 1 / 3600, "L/s": 1e-3, "L/min": 1e-3 / 60, "L/h": 1e-3 / 3600, "gpm": US_GALLON / 60},
    "s": {"ms": 1e-3, "min": 60.0, "h": 3600.0},
    "Hz": {"kHz": 1e3, "rpm": 1 / 60},
    "A": {"mA": 1e-3, "uA": 1e-6},
    "V": {"mV": 1e-3, "uV": 1e-6},
    "rad": {"deg": math.pi / 180},
    "N": {"kN": 1e3},
    "W": {"kW": 1e3},
}
ZEROS_K = {"degC": 273.15, "degF": 459.67 * 5 / 9}
SPELLINGS = str.maketrans({"°": "deg", "µ": "u", "μ": "u", "³": "3", "·": "*", "^": None, " ": None})


def conversion(channel: str, stored: str, wanted: str, quantity: str, is_difference: bool) -> tuple[float, float]:
    """The zero and the size of `wanted`, so that a value in it is (stored value - zero) / size."""
    source, target = stored.translate(SPELLINGS), wanted.translate(SPELLINGS)
    if source == target:
        return 0.0, 1.0
    sizes = SIZES.get(source, {})
    if target not in sizes:
        choices = f"choose from {', '.join([stored, *sizes])}" if stored else "its unit is not known"
        raise ValueError(f"{channel} cannot be given in {wanted}; {choices}")
    if target not in ZEROS_K or is_difference:
        return 0.0, sizes[target]
    if quantity != "temperature":
        raise ValueError(f"{channel} may be a temperature or a difference of two, so it is given only in K")
    return ZEROS_K[target], sizes[target]
