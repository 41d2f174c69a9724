"""A record, and its three files."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from truth import Truth

Array = NDArray[np.float64]
Rng = np.random.Generator

WATER = '[liquid]\nname = "water"'
UNITS = {"pressure": " [Pa]", "volume_flow": " [m3/s]", "mass_flow": " [kg/s]", "void_fraction": ""}


@dataclass
class Channel:
    name: str
    quantity: str
    position: float
    # An empty cell is NaN.
    values: Array


@dataclass
class Record:
    time: Array
    channels: list[Channel]
    bore: float
    truth: Truth
    fluid: str = WATER
    wave_speed: float | None = None

    @property
    def taps(self) -> list[Channel]:
        return [c for c in self.channels if c.quantity == "pressure"]

    @property
    def meters(self) -> list[Channel]:
        return [c for c in self.channels if c.quantity.endswith("_flow")]

    def rig(self) -> str:
        lines = ['name = "line"', "[pipe]", f'length = "{self.truth.length_m:.3f} m"', f'diameter = "{self.bore} m"']
        if self.wave_speed is not None:
            lines.append(f'wave_speed = "{self.wave_speed:.1f} m/s"')
        lines.append(self.fluid)
        for c in self.channels:
            lines += [f"[channels.{c.name}]", f'quantity = "{c.quantity}"', f'position = "{c.position:.3f} m"']
            if c.quantity == "mass_flow":
                lines.append('phase = "gas"')
        return "\n".join(lines) + "\n"

    def csv(self) -> str:
        header = ",".join(["time [s]", *(c.name + UNITS[c.quantity] for c in self.channels)])
        rows = np.column_stack([self.time, *(c.values for c in self.channels)]).tolist()
        body = "\n".join(",".join(f"{value:.8g}" for value in row) for row in rows)
        return f"{header}\n{body.replace('nan', '')}\n"

    def write(self, stem: Path) -> None:
        stem.with_suffix(".csv").write_text(self.csv())
        stem.with_suffix(".rig.toml").write_text(self.rig())
        # The truth appears last and whole, because it marks the record as complete.
        part = stem.with_suffix(".part")
        part.write_text(json.dumps(asdict(self.truth), indent=1) + "\n")
        part.replace(stem.with_suffix(".truth.json"))
