"""Prints a peer's answer as JSON, given what is wanted, a file, and a segment, a column or a degree."""

import json
import sys

import numpy as np
from scipy import signal, stats
from scipy.io import wavfile
from sklearn.mixture import GaussianMixture
from statsmodels.stats.diagnostic import lilliefors, normal_ad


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


def shape(path: str, column: int) -> dict[str, object]:
    values = np.loadtxt(path, delimiter=",", skiprows=1, usecols=column)
    rows = values.reshape(-1, 1)
    settings = {"n_init": 3, "init_params": "k-means++", "tol": 1e-8, "max_iter": 300, "random_state": 0}
    fits = [GaussianMixture(count, **settings).fit(rows) for count in (1, 2, 3)]
    best = min(fits, key=lambda fit: fit.bic(rows))
    parts = zip(best.means_.ravel(), np.sqrt(best.covariances_.ravel()), best.weights_, strict=True)
    return {
        "anderson_darling": normal_ad(values),
        "lilliefors": lilliefors(values),
        "bic": [fit.bic(rows) for fit in fits],
        "components": [{"mean": mean, "std": std, "weight": weight} for mean, std, weight in sorted(parts)],
    }


def paired(path: str, column: int) -> dict[str, object]:
    test = stats.ttest_rel(*np.loadtxt(path, delimiter=",", skiprows=1, usecols=(column, column + 1), unpack=True))
    return {"t": test.statistic, "p": test.pvalue, "interval": test.confidence_interval()}


def polyfit(path: str, degree: int) -> dict[str, object]:
    signals, references = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    coefficients, covariance = np.polyfit(signals, references, degree, cov=True)
    return {"coefficients": coefficients[::-1].tolist(), "covariance": covariance[::-1, ::-1].tolist()}


if __name__ == "__main__":
    compute = {"welch": welch, "stats": describe, "shape": shape, "paired": paired, "polyfit": polyfit}[sys.argv[1]]
    print(json.dumps(compute(sys.argv[2], int(sys.argv[3]))))
