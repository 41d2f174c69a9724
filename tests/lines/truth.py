"""What is true of a record. This needs only the standard library, so that any Python can score kept records."""

import json
from dataclasses import dataclass, field
from pathlib import Path

KINDS = (
    "plain",
    "plain-no-leak",
    "taps-alone",
    "transitional",
    "meters-only-centrifugal",
    "two-leaks-at-once",
    "damped-taps",
    "growing-leak",
    "leak-in-baseline",
    "shear-thinning",
    "gas-only",
    "valve-opens-not-a-leak",
    "valve-closes-not-a-leak",
    "slow-meter-pump-step",
    "meter-zero-pump-step",
    "tap-shifts",
    "meter-shifts",
    "clipped",
    "void-probe-inverted",
    "line-pack",
    "wave-size-taps-at-ends",
    "wave-speed-guessed",
    "wave-from-outside",
    "two-loggers",
)


@dataclass(frozen=True)
class Leak:
    position_m: float
    # This is a share of the flow that there would be without the leak, at the end of the record.
    flow_fraction: float


@dataclass(frozen=True)
class Slugs:
    count: int
    mean_duration_s: float
    velocity_m_per_s: float
    length_m: float


@dataclass
class Truth:
    length_m: float
    baseline: str = "0..120"
    leaks: list[Leak] = field(default_factory=list)
    new_leak: bool = False
    placeable: bool = False
    # Two leaks with no tap between them look exactly like one.
    look_like_one: bool = False
    must_answer: bool = True
    slugs: Slugs | None = None
    # This is for whoever studies a wrong answer, and is not scored.
    about: dict[str, object] = field(default_factory=dict)


def read(path: Path) -> Truth:
    fields = json.loads(path.read_text())
    fields["leaks"] = [Leak(**leak) for leak in fields["leaks"]]
    fields["slugs"] = fields["slugs"] and Slugs(**fields["slugs"])
    return Truth(**fields)
