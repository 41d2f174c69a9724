"""Compares what flowloop imports from the reference recordings with what other programs read."""

import os
from pathlib import Path
from typing import Any

import imctermite
import lvm_read
import nptdms
import numpy as np
import pandas as pd
from compare import Channel, compare, compare_wav
from scipy.io import loadmat

DIGITAL = {"datasetB_1.raw": ["ABSMode_HS"], "datasetB_29.raw": ["SteeringAngleCRSign_HS", "SteeringAngleSign_HS"]}


def of_csv(path: Path) -> list[Channel]:
    frame = pd.read_csv(path, sep=";" if path.parent.name == "skab" else ",")
    clock = frame.pop(next(name for name in frame if "time" in name.lower()))
    times: Any = clock
    if path.name == "1bengzc.csv":
        frame, times = frame[:6548], pd.to_timedelta("0:" + clock[:6548]).dt.total_seconds()
    elif path.parent.name == "pronto":
        frame, times = frame.rename(columns={"Unnamed: 0": "ch1"}), np.arange(len(frame))
    elif path.parent.name != "cranfield":
        times = (pd.to_datetime(clock) - pd.to_datetime(clock[0])).dt.total_seconds()
    return [(" ".join(name.split(" [")[0].split()), frame[name], times - times[0]) for name in frame]


def of_mat(path: Path) -> list[Channel]:
    arrays = {name: array for name, array in loadmat(path).items() if name[0] != "_" and array.size > 1}
    times = arrays.pop("t")[:, 0] if "t" in arrays else None
    return [
        (name if array.shape[1] == 1 else f"{name}_{index + 1}", column, times)
        for name, array in arrays.items()
        for index, column in enumerate(array.T)
    ]


def of_parquet(path: Path) -> list[Channel]:
    frame = pd.read_parquet(path).astype(float)
    return [(name, frame[name], (frame.index - frame.index[0]).total_seconds()) for name in frame]


def of_lvm(path: Path) -> list[Channel]:
    segment = lvm_read.read_str(path.read_text(encoding="cp1252"))[0]
    names = [name for name in segment["Channel names"] if name != "Comment"]
    columns = list(zip(names, segment["data"].T, strict=False))
    times = columns[0][1] if names[0] == "X_Value" else np.arange(len(segment["data"])) * segment["Delta_X"][0]
    short = {"Pressão ABS. (MPa)": "Pressão ABS.", "Temperatura (°C)": "Temperatura", "Volume (ml)": "Volume"}
    return [(short.get(name, name), values, times) for name, values in columns if name != "X_Value"]


def of_tdms(path: Path) -> list[Channel]:
    channels = [channel for group in nptdms.TdmsFile.read(path).groups() for channel in group.channels()]
    return [(" ".join(it.name.split()), it[:], np.arange(len(it)) * it.properties["wf_increment"]) for it in channels]


def of_raw(path: Path) -> list[Channel]:
    """IMCtermite prints nine decimals. It gives only zeros for digital channels, so numpy takes those from the words."""
    if path.name in DIGITAL:
        words = np.frombuffer(path.read_bytes()[-1201:-1], "<u2")
        return [(name, words >> bit & 1, np.arange(600) * 0.02) for bit, name in enumerate(DIGITAL[path.name])]
    channels = imctermite.imctermite(os.fsencode(path)).get_channels(True)
    return [(it["group"]["name"], np.array(it["ydata"]), np.array(it["xdata"]) - it["xdata"][0]) for it in channels]


def recordings() -> None:
    readers = {".csv": of_csv, ".mat": of_mat, ".parquet": of_parquet, ".lvm": of_lvm, ".tdms": of_tdms, ".raw": of_raw}
    # The other two folders hold tables of properties, and no time series.
    everything = sorted((Path(os.environ["FLOWLOOP_SHARED"]) / "recordings").rglob("*"))
    paths = [path for path in everything if path.parent.name not in ("flow-patterns", "glycerol")]
    counts = [compare_wav(path) for path in paths if path.suffix == ".wav"]
    for path in (path for path in paths if path.suffix in readers):
        options = ["--rate", 1] if path.name == "FaultyCase4.mat" else []
        counts.append(compare(path, readers[path.suffix](path), *options, within=1e-9 if path.suffix == ".raw" else 0))
    assert len(counts) >= 33 and all(counts)
    print(f"{len(counts)} files, {sum(counts)} values")


if __name__ == "__main__":
    recordings()
    print("agreed")
