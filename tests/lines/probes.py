"""Slugs that pass two void probes. A slug is liquid, so it is a dip in the signal."""

import numpy as np

from record import Channel, Record, Rng
from sensors import lag, wander
from truth import Slugs, Truth

STEP = 0.005


def void_probes(rng: Rng) -> Record:
    time = np.arange(24_000, dtype=np.float64) * STEP
    velocity, length, period = rng.uniform(2.5, 5), rng.uniform(0.6, 1.5), rng.uniform(1.5, 3)
    bubble, slug, gap = rng.uniform(0.6, 0.8), rng.uniform(0.08, 0.2), round(rng.uniform(0.3, 0.8), 2)
    starts = np.cumsum(period * np.clip(rng.normal(1, 0.2, 120), 0.65, 1.5)) - period * rng.random()
    durations = length / velocity * np.clip(rng.normal(1, 0.2, 120), 0.5, 1.5)
    nose = rng.uniform(0.05, 0.2)
    channels = []
    for name, offset in (("A1", 0.0), ("A2", gap)):
        void = np.full_like(time, bubble)
        for start, duration in zip(starts + offset / velocity, durations, strict=True):
            # The film is thick under the nose of the next bubble, and then drains.
            after = time >= start + duration
            void[after] = bubble - 0.3 * (bubble - slug) * np.exp((start + duration - time[after]) / nose)
            void[(time >= start) & ~after] = slug
        noise = 0.02 * wander(rng, len(time), STEP, 0.1) + rng.normal(0, 0.012, len(time))
        seen = lag(void, STEP, rng.uniform(0, 0.005)) * rng.normal(1, 0.02) + noise
        channels.append(Channel(name, "void_fraction", 6 + offset, np.clip(seen, 0, 1)))
    whole = durations[(starts > 0) & (starts + durations < time[-1])]
    mean = float(whole.mean())
    return Record(time, channels, 0.074, Truth(8.0, slugs=Slugs(len(whole), mean, velocity, mean * velocity)))
