"""Prints scipy's or numpy's answer as JSON: `welch FILE SEGMENT`, `stats FILE COLUMN` or `polyfit FILE DEGREE`."""

import json
import sys

import numpy as np
from scipy import signal, stats
from scipy.io import wavfile


def welch(path: str, segment: int) -> dict[str, object]:
    rate, codes = wavfile.read(path)
    frequency, psd = signal.welch(codes / -float(np.iinfo(codes.dtype).min), rate, nperseg=segment)
    return {"frequency_hz": frequency.tolist(), "psd": psd.tolist()}


def describe(path: str, column: int) -> dict[str, object]:
    values = np.loadtxt(path, delimiter=",", skiprows=1, usecols=column)
    return {
        "n": len(values),
        "mean": values.mean(),
        "std": values.std(ddof=1),
        "rms": np.sqrt(np.mean(values**2)),
        "skewness": stats.skew(values),
        "kurtosis": stats.kurtosis(values, fisher=False),
        "anderson_darling": stats.anderson(values, method="interpolate").statistic,
    }


def polyfit(path: str, degree: int) -> dict[str, object]:
    signals, references = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    coefficients, covariance = np.polyfit(signals, references, degree, cov=True)
    return {"coefficients": coefficients[::-1].tolist(), "covariance": covariance[::-1, ::-1].tolist()}


if __name__ == "__main__":
    compute = {"welch": welch, "stats": describe, "polyfit": polyfit}[sys.argv[1]]
    print(json.dumps(compute(sys.argv[2], int(sys.argv[3]))))
