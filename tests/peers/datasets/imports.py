"""Compares what flowloop imports with what other programs read from, or wrote to, the same files."""

import datetime
import json
import os
import sys
from decimal import Decimal
from pathlib import Path
from typing import Any

import imctermite
import lvm_read
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from lab import flowloop, readings, sox
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat, wavfile

# A channel's name, its values in the file's unit, and its seconds from the start where the reader gives them.
Channel = tuple[str, Any, Any]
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


def compare(path: Path, expected: list[Channel], *options: object, within: float = 0) -> int:
    runs = flowloop("import", path, *options)["runs"]
    ours = [item for run in runs for item in readings(run["id"]).items()]
    count = 0
    for name, values, times in expected:
        there = ~np.isnan(np.asarray(values, dtype=float))
        if there.any():
            _, rows = ours.pop([own for own, _ in ours].index(name))
            assert_allclose(rows["raw"], np.asarray(values)[there], rtol=1e-15, atol=within, err_msg=f"{path}: {name}")
            if times is not None:
                assert_allclose(rows["t"], np.asarray(times)[there], atol=1e-6, err_msg=f"{path}: {name}")
            count += len(rows)
    assert not ours, f"{path}: {[name for name, _ in ours]}"
    return count


def compare_wav(path: Path) -> int:
    """Sound is stored packed, so it is seen through an export. Finer samples than a float's are stored one by one."""
    _, codes = wavfile.read(path)
    zero, full = {"u": (128, 128), "i": (0, 2 ** (8 * codes.itemsize - 1)), "f": (0, 1)}[codes.dtype.kind]
    expected = ((codes.astype(float) - zero) / full).reshape(len(codes), -1)
    run = flowloop("import", path)["runs"][0]["id"]
    files = flowloop("export", run, "--format", "wav", "--out", "out")["files"]
    ours = [rows["value"].to_numpy() for rows in readings(run).values()]
    for file, sidecar in zip(files[::2], files[1::2], strict=True):
        samples = wavfile.read(file)[1]
        ours.append(
            samples / (2**31 if samples.dtype.kind == "i" else 1) * json.loads(Path(sidecar).read_text())["full_scale"]
        )
    assert_array_equal(np.array(ours).T, expected, err_msg=str(path))
    return int(expected.size)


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


def written() -> None:
    values, times = np.random.default_rng(1).normal(size=500), np.arange(500) / 4
    stamps = pd.Timestamp("2024-02-29 23:59:00") + pd.to_timedelta(times, unit="s")
    whole = (values * 100).astype(np.int16)

    for compressed in [False, True]:
        variables = {"t": times, "P": values.astype(np.float32), "n": whole, "on": values > 0, "note": "text"}
        savemat("a.mat", variables, do_compression=compressed, oned_as="column" if compressed else "row")
        compare(
            Path("a.mat"), [("P", values.astype(np.float32), times), ("n", whole, times), ("on", values > 0, times)]
        )
    savemat("b.mat", {"log": {"time": times, "signals": {"values": np.c_[values, whole]}}, "z": values * 1j})
    compare(Path("b.mat"), [("log.signals.values_1", values, times), ("log.signals.values_2", whole, times)])
    savemat("c.mat", {"fs": 4, "x": np.array([values, whole])})
    compare(Path("c.mat"), [("x_1", values, times), ("x_2", whole, times)])

    holes = np.where(values > 1, np.nan, values)
    columns = {
        "P [bar]": pa.array(holes, from_pandas=True),
        "u": pa.array(whole.astype(np.uint32)),
        "d": pa.array([Decimal(int(code)) / 100 for code in whole], pa.decimal128(12, 2)),
        "lists": pa.array([[1, 2]] * 500),
    }
    expected: list[Channel] = [("P", holes, times), ("u", whole.astype(np.uint32), times), ("d", whole / 100, times)]
    clocks = [stamps, stamps.tz_localize("Europe/Berlin").as_unit("ms"), stamps.astype(str), stamps, stamps, stamps]
    for index, codec in enumerate(["none", "snappy", "gzip", "brotli", "lz4", "zstd"]):
        table = pa.table({"when": clocks[index], **columns})
        version, int96 = ("2.0" if index % 2 else "1.0"), index == 5
        pq.write_table(
            table, "a.parquet", 200, compression=codec, data_page_version=version, use_deprecated_int96_timestamps=int96
        )
        compare(Path("a.parquet"), expected)
    pd.DataFrame({"elapsed": pd.to_timedelta(times, unit="s"), "P": values}).to_parquet("b.parquet")
    compare(Path("b.parquet"), [("P", values, times)])

    for epoch in [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)]:
        for cells in [zip(stamps.to_pydatetime()), zip(stamps.date, stamps.time, strict=True), zip(stamps.time)]:
            moments = list(cells)
            workbook = openpyxl.Workbook()
            workbook.epoch, sheet = epoch, workbook.create_sheet("log")
            workbook.active.append(["Read me first"])
            names = ["Date", "Time"][-len(moments[0]) :]
            for row in [["A title"], [], [None, *names, "P", "as text"], [None, *[None] * len(names), "kPa", "psi"]]:
                sheet.append(row)
            for moment, code in zip(moments, whole, strict=True):
                sheet.append([None, *moment, code / 8, str(code / 4).replace(".", ",")])
            sheet.append([None, "Mean", *[None] * (len(names) - 1), 1.0, 2.0])
            workbook.save("a.xlsx")
            compare(Path("a.xlsx"), [("P", whole / 8, times), ("as text", whole / 4, times)])

    with nptdms.TdmsWriter("a.tdms") as writer:
        for part in np.array_split(np.arange(500), 7):
            wave = nptdms.ChannelObject("fast", "V", values[part], {"wf_increment": 0.25, "unit_string": "Volts"})
            logged = {"Time": stamps.to_numpy()[part], "n": whole[part], "state": np.array(["on"] * len(part))}
            writer.write_segment([wave, *(nptdms.ChannelObject("log", *item) for item in logged.items())])
    compare(Path("a.tdms"), [("V", values, times), ("n", whole, times)])

    for encoding in ["-b 8", "-b 16", "-b 16 -B", "-b 24", "-b 32", "-b 32 -e float", "-b 64 -e float"]:
        sox(
            "-n",
            "-r",
            22050,
            "-c",
            2 if "-B" in encoding else 3,
            *encoding.split(),
            "a.wav",
            "synth",
            0.1,
            "sine",
            440,
            "vol",
            0.7,
        )
        compare_wav(Path("a.wav"))


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    print("agreed")
