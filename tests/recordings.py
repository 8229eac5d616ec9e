"""A recording in many forms. Its right values are those of a balanced supply in closed form."""

import h5py
import numpy as np
import pytest

PERIOD, ROWS = 125e-6, 160
NAMES = ["t", "u_a", "u_b", "u_c", "i_a", "i_b", "i_c", "speed"]


def waves(t):
    turn = np.exp(2j * np.pi * 50 * t)
    return 1300 * turn, 7 * np.exp(-0.6j) * turn, 150 + 20 * t


def phases(z):
    return [(z * np.exp(-2j * np.pi * n / 3)).real for n in range(3)]


def data(t=None):
    t = np.arange(ROWS) * PERIOD if t is None else t
    u, i, speed = waves(t)
    return dict(zip(NAMES, [t, *phases(u), *phases(i), speed], strict=True))


def lines(table=None, separator=",", spell="{:.6f}".format):
    table = data() if table is None else table
    return [separator.join(table), *(separator.join(map(spell, row)) for row in zip(*table.values(), strict=True))]


def assert_right(recording, rows=ROWS, tolerance=2e-6, speed=True, start=0.0):
    assert len(recording) == rows
    assert recording.period == pytest.approx(PERIOD, rel=1e-9)
    assert recording.t[0] == pytest.approx(start, abs=1e-9)
    u, i, true_speed = waves(np.arange(rows) * PERIOD)
    assert abs(recording.voltage @ [1, 1j] - u).max() < 1300 * tolerance
    assert abs(recording.current @ [1, 1j] - i).max() < 7 * tolerance
    if speed:
        np.testing.assert_allclose(recording.speed, true_speed, rtol=tolerance)
    else:
        assert recording.speed is None


def comma(value):
    return f"{value:.6f}".replace(".", ",")


def without_time():
    return {name: values for name, values in data().items() if name != "t"}


def stamped(stamp):
    return [f"time,{lines(without_time())[0]}"] + [
        f"{stamp(n * PERIOD)},{line}" for n, line in enumerate(lines(without_time())[1:])
    ]


TEXTS = {
    "tabs": lines(separator="\t"),
    "bars": lines(separator="|"),
    "semicolons and decimal commas": lines(separator=";", spell=comma),
    "tabs and decimal commas": lines(separator="\t", spell=comma),
    "blanks and decimal commas": lines(separator=" ", spell=comma),
    "quoted decimal commas": lines(spell=lambda v: f'"{comma(v)}"'),
    "all quoted": [",".join(f'"{cell}"' for cell in line.split(",")) for line in lines()],
    "aligned": lines(separator="   ", spell="{:14.6f}".format),
    "padded": lines(separator=" , "),
    "exponents": lines(spell="{:+.8E}".format),
    "grouped thousands": lines(separator="\t", spell="{:,.6f}".format),
    "German thousands": lines(separator=";", spell=lambda v: f"{v:,.6f}".translate(str.maketrans(",.", ".,"))),
    "French thousands": lines(separator=";", spell=lambda v: f"{v:,.6f}".translate(str.maketrans(",.", "\u202f,"))),
    "typographic minus": [line.replace("-", "\u2212") for line in lines()],
    "trailing separators": [line + ",," for line in lines()],
    "leading separator": ["," + line for line in lines()],
    "empty rows": [part for line in lines() for part in (line, "", ",,,,,,,")],
    "preamble": ["Rig 4, run 12", "2024-03-01,12:00", "Gain,1,1,1,1,1,1,1", "8000", "", *lines()],
    "separator hint": ["sep=;", *lines(separator=";")],
    "units row": [lines()[0], "s,V,V,V,A,A,A,rad/s", *lines()[1:]],
    "rule": [lines()[0], ",".join(["---"] * 8), *lines()[1:]],
    "comments": ["# " + lines()[0], *lines()[1:50], "# trigger", *lines()[50:]],
    "savetxt": ["# " + lines()[0], *lines(separator=" ")[1:]],
    "units among blanks": ["t [s] ua [V] ub [V] uc [V] ia [A] ib [A] ic [A] w [rad/s]", *lines(separator=" ")[1:]],
    "text column": [f"{lines()[0]},state", *(f"{line},run ok" for line in lines()[1:])],
    "leading text column": [f"state,{lines()[0]}", *(f"run,{line}" for line in lines()[1:])],
    "empty column": [f"{lines()[0]},note", *(f"{line}," for line in lines()[1:])],
    "row numbers": [f",{lines()[0]}", *(f"{n},{line}" for n, line in enumerate(lines()[1:]))],
    "durations": stamped("{:.6f} sec".format),
    "time deltas": stamped("0 days 00:00:{:09.6f}".format),
    "stated rate": ["Sample rate: 8 kHz", *lines(without_time())],
    "stated interval": ["Sample Interval;1,25e-04", *lines(without_time(), ";", comma)],
    "index and increment": [
        f"X,{lines(without_time())[0]},Start,Increment,",
        "Sequence,Volt,Volt,Volt,A,A,A,rad/s,0,1.25e-4",
        *(f"{n},{line}," for n, line in enumerate(lines(without_time())[1:])),
    ],
    "settings beside a blank first column": [
        '"Model","DLM"',
        f'"TraceName",{lines(without_time())[0]}',
        '"BlockSize",' + ",".join(["160"] * 7),
        '"VUnit",V,V,V,A,A,A,rad/s',
        '"HResolution",' + ",".join(["1.25E-04"] * 7),
        '"Date",' + ",".join(["2024/03/01"] * 7),
        "",
        *(f",{line}" for line in lines(without_time())[1:]),
    ],
}


def write_v73(path, variables):
    """As MATLAB does: HDF5 behind a 512-byte header, with every array transposed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(np.transpose(values))
            file[name].attrs["MATLAB_class"] = np.bytes_("double")


def steady(motor, speed=150.0, period=125e-6, seconds=0.6, noise=0.0):
    """A motor on the mains at a constant speed, from the phasors of its T circuit."""
    t, w = np.arange(round(seconds / period)) * period, 100 * np.pi
    rotor = motor.Rr * w / (w - motor.pole_pairs * speed) + 1j * w * motor.Lr
    u = 326.6 * np.exp(1j * w * t)
    i = u / (motor.Rs + 1j * w * motor.Ls + (w * motor.Lm) ** 2 / rotor)
    i = i + noise * np.random.default_rng(0).standard_normal((len(t), 2)) @ [1, 1j]
    table = {
        f"{q}_{p}": (z * np.exp(-2j * np.pi * n / 3)).real for q, z in (("u", u), ("i", i)) for n, p in enumerate("abc")
    }
    return {"t": t, **table, "speed": np.full(len(t), speed)}


def write(path, table):
    np.savetxt(path, np.column_stack(list(table.values())), delimiter=",", header=",".join(table), comments="")
    return str(path)
