"""The errors of taps and meters."""

import math

import numpy as np

from record import Array, Record, Rng


def lag(values: Array, step: float, tau: float) -> Array:
    """Returns the values after a first-order lag."""
    share = -math.expm1(-step / max(tau, 1e-9))
    level = float(values[0])
    out = []
    for value in values.tolist():
        level += share * (value - level)
        out.append(level)
    return np.array(out)


def wander(rng: Rng, count: int, step: float, tau: float) -> Array:
    """Returns stationary red noise with a standard deviation of one."""
    keep = math.exp(-step / tau)
    kicks = rng.normal(size=count)
    kicks[1:] *= math.sqrt((1 + keep) / (1 - keep))
    return lag(kicks, step, tau)


def measure(rng: Rng, record: Record, longest_lag: float = 0.3) -> Record:
    """Replaces the true values by what the sensors read."""
    count, step = len(record.time), float(record.time[1] - record.time[0])
    tap_noise, meter_noise = rng.uniform(4e-4, 8e-4), rng.uniform(1.5e-3, 2.5e-3)
    drift = rng.uniform(0.1, 0.4) if rng.random() < 0.25 else 0.0
    record.truth.about["wander"] = round(drift, 2)
    groups = ((record.taps, tap_noise, 2e-3, 1.5e-3), (record.meters, meter_noise, 3e-3, 1e-3))
    for channels, noise, gain, zero in groups:
        # Sensors of one type share a range, so their errors scale with the highest reading.
        scale = max((float(c.values[0]) for c in channels), default=0.0)
        for c in channels:
            seen = lag(c.values, step, rng.uniform(0, longest_lag)) * rng.normal(1, gain) + scale * rng.normal(0, zero)
            errors = rng.normal(size=count) + drift * wander(rng, count, step, rng.uniform(30, 120))
            c.values = seen + scale * noise * errors
    return record


def damp(rng: Rng, record: Record) -> None:
    """A transmitter's damping smooths its noise as well as its signal."""
    step = float(record.time[1] - record.time[0])
    for c in record.channels:
        # The filter has been running before the record starts, so its first value is not a raw sample.
        run_in = c.values[200:0:-1]
        c.values = lag(np.concatenate([run_in, c.values]), step, rng.uniform(0.3, 3))[len(run_in) :]


def hold(rng: Rng, record: Record) -> None:
    """Each meter renews its reading only now and then, and repeats it in between."""
    for c in record.meters:
        every = round(rng.uniform(1, 10) / float(record.time[1] - record.time[0]))
        index = np.arange(len(record.time))
        c.values = c.values[np.maximum(index - (index + rng.integers(every)) % every, 0)]


def clip(rng: Rng, record: Record) -> None:
    """Puts the top of one sensor's range between its first level and its last."""
    moved = [
        c
        for c in [*record.taps, record.meters[0]]
        if abs(c.values[-50:].mean() - c.values[:500].mean()) > 2 * c.values[:500].std()
    ] or record.taps
    c = moved[rng.integers(len(moved))]
    first, last = c.values[:500].mean(), c.values[-50:].mean()
    c.values = np.minimum(c.values, first + rng.uniform(0.2, 0.8) * (last - first))
    record.truth.about["clipped"] = c.name
