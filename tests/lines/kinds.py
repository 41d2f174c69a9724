"""Makes a record from its kind and its seed."""

import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

import formulas
import probes
import steady
import waves
from record import Record, Rng

MAKERS: dict[str, Callable[[Rng], Record]] = {
    "plain": steady.plain,
    "plain-no-leak": steady.plain_no_leak,
    "taps-alone": steady.taps_alone,
    "transitional": steady.transitional,
    "meters-only-centrifugal": steady.meters_only,
    "two-leaks-at-once": steady.two_leaks,
    "damped-taps": steady.damped,
    "growing-leak": steady.growing,
    "leak-in-baseline": steady.leak_in_baseline,
    "shear-thinning": formulas.shear_thinning,
    "gas-only": formulas.gas,
    "valve-opens-not-a-leak": partial(steady.restriction, opens=True),
    "valve-closes-not-a-leak": partial(steady.restriction, opens=False),
    "slow-meter-pump-step": steady.slow_meter,
    "meter-zero-pump-step": steady.meter_zero,
    "tap-shifts": partial(steady.shift, of_tap=True),
    "meter-shifts": partial(steady.shift, of_tap=False),
    "clipped": steady.clipped,
    "void-probe-inverted": probes.void_probes,
    "line-pack": waves.line_pack,
    "wave-size-taps-at-ends": waves.taps_at_ends,
    "wave-speed-guessed": waves.speed_guessed,
    "wave-from-outside": waves.from_outside,
    "two-loggers": waves.two_loggers,
}


def make(kind: str, seed: int) -> Record:
    # The name is part of the seed, so that two kinds do not share their lines.
    return MAKERS[kind](np.random.default_rng([seed, zlib.crc32(kind.encode())]))
