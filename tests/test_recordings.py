"""Reading recordings. The right values are those of a balanced supply in closed form."""

import io
import warnings
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams._results import columns, csv_reader
from driveblocks.studies import Recording, RecordingWarning

pytestmark = pytest.mark.filterwarnings("error::driveblocks.studies.RecordingWarning")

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


@pytest.fixture
def load(tmp_path):
    def load(content, encoding="utf-8", newline="\n", name="run.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else (newline.join(content) + newline).encode(encoding))
        return Recording.load(path, **options)

    return load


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


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(load, form):
    assert_right(load(TEXTS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    table = {"Zeit [µs]": data()["t"] * 1e6, **without_time()}
    assert_right(load(["Prüfstand 3", *lines(table)], encoding, newline))


def test_times_of_day_carry_on_past_midnight(load):
    def stamp(t):
        return f"2024-03-01T23:59:{59.99 + t:09.6f}" if t < 0.01 else f"2024-03-02T00:00:{t - 0.01:09.6f}"

    assert_right(load(stamped(stamp)), start=86399.99)


def test_chunks_keep_rows_and_line_numbers(load, monkeypatch):
    monkeypatch.setattr(csv_reader, "_CHUNK", 300)
    text = ["title"] * 70 + TEXTS["empty rows"]
    assert_right(load(text))
    text[370], text[373] = text[373], text[370]
    with pytest.raises(db.FileError, match="line 374: time runs backwards"):
        load(text)


@pytest.mark.parametrize(
    "header",
    [
        "Time,Va,Vb,Vc,Ia,Ib,Ic,Speed",
        "TIME (s),U_A [V],U_B [V],U_C [V],I_A [A],I_B [A],I_C [A],omega_m",
        "t_s,u_a_V,u_b_V,u_c_V,i_a_A,i_b_A,i_c_A,speed_rad_s",
        "t/s,U1,U2,U3,I1,I2,I3,w_m",
        "Zeit in s,U_L1,U_L2,U_L3,I_L1,I_L2,I_L3,Drehzahl (rad/s)",
        "t,U_U,U_V,U_W,I_U,I_V,I_W,encoder",
        "t,V_R,V_Y,V_B,I_R,I_Y,I_B,wr",
        "t,uR,uS,uT,iR,iS,iT,ω",
        "t,Van,Vbn,Vcn,isa,isb,isc,rotor speed",
        "t,Phase A voltage,Phase B voltage,Phase C voltage,Current A,Current B,Current C,MotorSpeed",
        "t,Voltage (A),Voltage (B),Voltage (C),Current (A),Current (B),Current (C),speed",
        "t,CH1: Va,CH2: Vb,CH3: Vc,CH4: Ia,CH5: Ib,CH6: Ic,CH7: speed",
        "time,Vabc(1),Vabc(2),Vabc(3),Iabc:1,Iabc:2,Iabc:3,wm",
        "t,u[0],u[1],u[2],i[0],i[1],i[2],speed",
        "t,rig/Va/Out1,rig/Vb/Out1,rig/Vc/Out1,ia_meas,ib_meas,ic_meas,rig/speed",
        "t,Va (measured),Vb (measured),Vc (measured),Ia [A] CH4,Ib [A] CH5,Ic [A] CH6,speed (encoder)",
        "t,u_s_a,u_s_b,u_s_c,Curr_A,Curr_B,Curr_C,vel",
        "t,va,vb,vc,<Stator current is_a (A)>,<Stator current is_b (A)>,<Stator current is_c (A)>,<Rotor speed (wm)>",
        "Aika,ua,ub,uc,ia,ib,ic,speed",
    ],
)
def test_usual_names(load, header):
    assert_right(load([header, *lines()[1:]]))


def test_units_are_converted_and_reported():
    d = data()
    table = {"t [ms]": d["t"] * 1e3, "speed (rpm)": d["speed"] * 30 / np.pi}
    table |= {f"u{p} [kV]": d[f"u_{p}"] / 1e3 for p in "abc"} | {f"i{p}_mA_filt": d[f"i_{p}"] * 1e3 for p in "abc"}
    recording = Recording(table)
    assert_right(recording)
    assert "speed   <- 'speed (rpm)' (rpm, times 0.10472)" in str(recording)


def test_every_form_of_voltage_and_current():
    d, (u, i, _) = data(), waves(data()["t"])
    ab, bc, ca = d["u_a"] - d["u_b"], d["u_b"] - d["u_c"], d["u_c"] - d["u_a"]
    voltages = [
        {"Uab": ab, "Ubc": bc},
        {"V12": ab, "V23": bc, "V31": ca},
        {"Uac": -ca, "Ubc": bc},
        {"U_UV": ab, "U_VW": bc},
        {"u_alpha": u.real, "uβ": u.imag},
        {f"u{p}": d[f"u_{p}"] + 270 for p in "abc"},
        {"u_s": u},
        {"voltage": np.column_stack([u.real, u.imag])},
        {"u_abc [V]": np.array(phases(u))},
    ]
    currents = [{"ia": d["i_a"], "ib": d["i_b"]}, {"ia": d["i_a"], "ic": d["i_c"]}, {"i_ab": i}, {"current": i}]
    for voltage in voltages:
        for current in currents:
            assert_right(Recording({"t": d["t"], **voltage, **current}), speed=False)


def test_commands_and_estimates_are_not_taken_for_measurements():
    other = np.linspace(1, 2, ROWS)
    decoys = [
        "speed_ref",
        "speed (est)",
        "w_e",
        "ia_ref",
        "ib_ref",
        "ia_rms",
        "ira",
        "irb",
        "ua_ref",
        "ub_ref",
        "uc_ref",
    ]
    decoys += ["T", "T [Nm]"]
    assert_right(Recording(dict.fromkeys(decoys, other) | data() | {"n": np.arange(ROWS)}))
    assert Recording({k: v for k, v in data().items() if k != "speed"} | dict.fromkeys(decoys, other)).speed is None


def test_mapping_and_scaling(load):
    d = data()
    table = {"TIME": d["t"], "CH1": d["u_a"] - d["u_b"], "CH2": d["u_b"] - d["u_c"]}
    text = lines(table | {"CH3": d["i_a"] * 100, "CH4": d["i_b"] * -100})
    text.insert(1, "s,V,V,mV,mV")
    channels = {"u_ab": "CH1", "Ubc": "ch2", "ia": 4, "i_b": "5"}
    with pytest.raises(db.FileError, match=r"'CH3', taken for i_a, is in 'mV'.*--scale i_a"):
        _ = load(text, channels=channels).current
    assert_right(load(text, channels=channels, scale={"current": 10, "i_b": -1}), speed=False)
    with pytest.raises(db.FileError, match="no column 'CH9'"):
        load(text, channels={"i_a": "CH9"})
    with pytest.raises(db.ParameterError, match="Did you mean 'speed'"):
        load(text, channels={"sped": "CH1"})
    with pytest.raises(db.ParameterError, match="no such channel"):
        Recording(data(), scale={"u_ab": 2})


def test_a_file_without_names_is_mapped_by_number(load):
    with pytest.raises(db.FileError, match="column 1, column 2"):
        _ = load(lines()[1:]).voltage
    assert_right(load(lines()[1:], channels={name: n for n, name in enumerate(NAMES, 1)}))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("t,u_a,u_b,x,i_a,i_b,i_c,speed", "no column was found for u_c"),
        ("t,u_a,u_b,u_c,i_a,x,y,speed", "no column was found for i_b, i_c"),
        ("t,u_a,u_b,u_c,i_a,i_b,Ia,speed", r"'i_a' \(column 5\) and 'Ia' \(column 7\) could each be i_a"),
        ("t,u_a,u_b,u_c,i_a,i_b,rpm,speed", "could each be speed"),
        ("t,u_a,u_b,u_c,i_a,i_b,i_c,speed [Hz]", "'Hz', which is not plainly a unit of speed"),
        ("t,u_a,u_b,u_c,i_a [pu],i_b,i_c,speed", "'pu', which is not plainly a unit of current"),
        ("t,line voltage 1,line voltage 2,line voltage 3,i_a,i_b,i_c,speed", "voltage is missing"),
        ("t,u_a,u_b,u_c,i_a,i_b,speed", "the one above the data has 7 cells"),
    ],
)
def test_doubtful_channels_are_refused(load, header, message):
    with pytest.raises(db.FileError, match=message):
        recording = load([header, *lines()[1:]])
        _ = recording.voltage, recording.current


@pytest.mark.parametrize("line", [2, 3, 80])
@pytest.mark.parametrize("damage", [lambda s: s.replace(".", "x", 2), lambda s: s + ",1", lambda s: s[:30]])
def test_a_damaged_line_is_named(load, line, damage):
    text = lines()
    text[line - 1] = damage(text[line - 1])
    with pytest.raises(db.FileError, match=f"line {line}:"):
        load(text)


def test_a_cut_last_line_or_a_footer_is_reported(load):
    for last in ("0.02,1.5,", "End of data"):
        with pytest.warns(RecordingWarning, match="line 162.*read up to there"):
            assert_right(load([*lines(), last]))


def test_a_spreadsheet_error_in_the_first_row_is_no_comment(load):
    text = lines()
    text[1] = "#DIV/0!" + text[1][8:]
    with pytest.warns(RecordingWarning, match="only line 3 to line 161 are used"):
        assert len(load(text)) == ROWS - 1


def test_missing_values(load):
    d = data()
    d["u_b"][50:52], d["i_a"][70] = np.nan, 9.9e37
    with pytest.warns(RecordingWarning) as caught:
        recording = load([line.replace("nan", "") for line in lines(d)])
    assert ["line 52: 'u_b'" in str(caught[0].message), "line 72: 'i_a'" in str(caught[1].message)] == [True, True]
    assert abs(recording.voltage @ [1, 1j] - waves(d["t"])[0]).max() < 2
    assert np.flatnonzero(np.isnan(recording.current).any(axis=1)).tolist() == [70]
    d["u_b"][50:70] = np.nan
    with pytest.raises(db.FileError, match="row 51: 'u_b' has no value for 20 rows"):
        Recording(d)


def test_gaps(load):
    text = lines()
    with pytest.raises(db.FileError, match=r"line 101: there is a gap in time, from 0.01225 to 0.014875 s"):
        load(text[:100] + text[120:])
    assert_right(load(text[:100] + text[120:], stop=0.013), rows=99)
    assert len(load(text[:100] + text[120:], start=0.013)) == 41
    with pytest.warns(RecordingWarning, match="line 101: there is a gap.*bridged"):
        assert_right(load(text[:100] + text[101:]), tolerance=1e-3)
    with pytest.warns(RecordingWarning, match="line 101: the time 0.01225 s repeats"):
        assert_right(load(text[:100] + text[99:]))
    indexed = TEXTS["index and increment"]
    with pytest.raises(db.FileError, match="gap in time"):
        load(indexed[:100] + indexed[120:])


@pytest.mark.parametrize("kind", ["uniform", "normal", "0.1 ms", "1 ms", "single", "epoch"])
def test_inexact_stamps_of_even_samples(kind):
    d, random = data(np.arange(8000) * PERIOD), np.random.default_rng(1)
    t = d["t"]
    d["t"] = {
        "uniform": t + PERIOD * random.uniform(-0.3, 0.3, 8000),
        "normal": t + PERIOD * random.normal(0, 0.1, 8000),
        "0.1 ms": t.round(4),
        "1 ms": np.floor(t * 1e3 + 1e-6) / 1e3,
        "single": (t + 100).astype(np.float32),
        "epoch": t + 1.7e9,
    }[kind]
    assert_right(Recording(d), 8000, start=d["t"][0])
    with pytest.raises(db.FileError, match="row 3001: there is a gap"):
        Recording({name: np.delete(values, slice(3000, 3100)) for name, values in d.items()})


@pytest.mark.parametrize("kind", ["jitter", "variable step", "change of rate"])
def test_samples_that_are_truly_uneven_are_resampled(kind):
    random = np.random.default_rng(2)
    steps = {
        "jitter": np.diff(np.arange(2001) + random.uniform(-0.3, 0.3, 2001)),
        "variable step": random.uniform(0.05, 2, 2000),
        "change of rate": np.repeat([1.0, 1.2], 1000),
    }[kind]
    recording = Recording(data(np.cumsum(steps) * PERIOD))
    assert abs(recording.current @ [1, 1j] - waves(recording.t)[1]).max() < 7e-3
    assert abs(recording.voltage @ [1, 1j] - waves(recording.t)[0])[1:-1].max() < 5


def test_no_time_asks_for_a_period(load):
    with pytest.raises(db.FileError, match="--period"):
        load(lines(without_time()))
    assert_right(load(lines(without_time()), period=PERIOD))


def write_v73(path, variables):
    """As MATLAB does: HDF5 behind a 512-byte header, with every array transposed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(np.transpose(values))
            file[name].attrs["MATLAB_class"] = np.bytes_("double")


def test_binary_files(tmp_path):
    d = data()
    matrices = {"tout": d["t"], "Vabc": np.column_stack(phases(waves(d["t"])[0])), "speed": d["speed"]}
    matrices["Iabc"] = np.column_stack(phases(waves(d["t"])[1]))
    signals = np.array([(d[name], name) for name in NAMES[1:]], dtype=[("values", object), ("label", object)])
    forms = [
        d,
        matrices,
        {"run": d, "notes": "no load"},
        without_time() | {"Ts": PERIOD},
        {"ScopeData": {"time": d["t"], "signals": signals}},
        {name: {"time": d["t"], "signals": {"values": d[name], "label": ""}} for name in NAMES[1:]},
        {"data": np.column_stack(list(d.values())), "colheaders": np.array(NAMES, dtype=object)},
    ]
    for number, form in enumerate(forms):
        savemat(tmp_path / "run.mat", form, do_compression=number % 2)
        assert_right(Recording.load(tmp_path / "run.mat"))
    for form in (d, matrices):
        write_v73(tmp_path / "big.mat", form)
        np.savez_compressed(tmp_path / "run.npz", **form)
        savemat(tmp_path / "old.mat", form, format="4")
        for name in ("big.mat", "run.npz", "old.mat"):
            assert_right(Recording.load(tmp_path / name))


def test_a_slower_channel_with_its_own_time_is_interpolated():
    d = data()
    slow = d["t"][::53]
    assert_right(
        Recording({k: v for k, v in d.items() if k != "speed"} | {"shaft": {"t": slow, "speed": 150 + 20 * slow}})
    )


def test_data_frames():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(data()).assign(state="ok")
    assert_right(Recording(frame))
    assert_right(Recording(frame.set_index("t")))
    since = pandas.to_timedelta(frame.pop("t"), unit="s").dt.round("us").rename(None)
    assert_right(Recording(frame.set_index(since)))
    assert_right(Recording(frame.assign(time=pandas.Timestamp("2024-03-01", tz="UTC") + since)))


def test_files_that_cannot_be_read_say_what_to_do(load, tmp_path):
    sheet, pickled = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(sheet, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    np.savez(pickled, run=np.array([{"t": 1}], dtype=object))
    for content, message in [
        (b"", "is empty"),
        (b"t,ia\n", "no rows of numbers"),
        (b"t,ia\n0,1\n", "fewer than two rows|no column of time"),
        (bytes(range(256)) * 9, "not text"),
        (sheet.getvalue(), "Save the sheet as CSV"),
        (pickled.getvalue(), "pickled"),
        (b"t\tia\n1,000\t1,234\n2,000\t2,345\n", "decimal mark or group thousands"),
    ]:
        with pytest.raises(db.FileError, match=message):
            load(content)
    for path, message in ((tmp_path, "not a regular file"), (tmp_path / "absent.csv", "Cannot read")):
        with pytest.raises(db.FileError, match=message):
            Recording.load(path)


def test_size_limits(load, tmp_path, monkeypatch):
    with h5py.File(tmp_path / "huge.mat", "w") as file:
        file.create_dataset("t", shape=(10**10,), dtype=float, chunks=True)
    with pytest.raises(db.FileError, match="limit is 500,000,000"):
        Recording.load(tmp_path / "huge.mat")
    monkeypatch.setattr(columns, "MOST_NUMBERS", 1000)
    with pytest.raises(db.FileError, match="limit is 1,000"):
        load(lines())
    monkeypatch.setattr(columns, "MOST_BYTES", 1000)
    with pytest.raises(db.FileError, match="the limit is 1e-06 GB"):
        load(lines())


def outcome(load, content):
    """The recording, or None after an error or a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            recording = load(content)
            _ = recording.voltage, recording.current
        except db.DriveblocksError:
            return None
    assert all(warning.category is RecordingWarning for warning in caught), caught[0]
    return None if caught else recording


def test_damaged_text_gives_the_right_data_or_a_message(load):
    """No reader can tell a changed digit, so the damage is of every other kind."""
    random, outcomes = np.random.default_rng(3), []
    for _ in range(120):
        text = list(TEXTS[random.choice(["tabs", "semicolons and decimal commas", "units row", "text column"])][:42])
        rows, n = 41 - (text[1][0] == "s"), random.choice([random.integers(2, 41), 2, 40])
        at, separator = random.integers(len(text[n])), text[0][1]
        cells = text[n].split(separator)
        text[n : n + 1] = [
            [text[n][:at] + random.choice(list('x\0?"é')) + text[n][at:]],
            [text[n][:at] + separator + text[n][at:]],
            [text[n][:at], text[n][at:]],
            [separator.join(np.delete(cells, random.integers(8)))],
            [text[n] + text[n]],
            [text[n], text[0]],
            [text[n], text[n]],
            [],
        ][random.integers(8)]
        outcomes.append(recording := outcome(load, text))
        if recording and len(text) == 41 and n == 2 and rows == 40:
            assert recording.t[0] == PERIOD  # the first row is gone, and has left no gap
        elif recording:
            assert_right(recording, rows)
    assert 0 < outcomes.count(None) < len(outcomes)


@pytest.mark.parametrize("kind", ["npz", "compressed mat", "mat", "v7.3"])
def test_damaged_binary_files_give_the_right_data_or_a_message(load, tmp_path, kind):
    """Plain MAT files have no checksum, so there only their being cut short can always be told."""
    path, random = tmp_path / "whole", np.random.default_rng(4)
    small = data(np.arange(12) * PERIOD)
    with open(path, "wb") as file:
        np.savez(file, **small) if kind == "npz" else savemat(file, {"run": small}, do_compression=kind != "mat")
    if kind == "v7.3":
        write_v73(path, small)
    whole, refused = path.read_bytes(), 0
    for trial in range(60):
        content = bytearray(whole)
        if trial % 3:
            content[random.integers(len(whole))] ^= 1 << random.integers(8)
        else:
            del content[random.integers(len(whole)) :]
        recording = outcome(load, bytes(content))
        refused += recording is None
        if recording and (trial % 3 == 0 or kind in ("npz", "compressed mat")):
            assert_right(recording, 12)
    assert refused >= 20


@pytest.mark.parametrize(
    ("name", "rows", "period", "start", "column", "first"),
    [
        ("keysight_scope_0.csv", 2000, 1e-9, -1e-6, "2", -201.00502e-6),
        ("lecroy_hdo8108a.csv", 2000, 1e-10, 6.5399985e-5, "Ampl", 3.85),
        ("rigol_ds1054z.csv", 1200, 5e-10, -3e-7, "CH3", -0.16),
        ("tektronix_mso4104.csv", 10000, 1e-9, -5e-6, "CH4", -8.44),
        ("dspace_exp1_001.mat", 2676, 0.01, 0.0, "WHEELSPEED_RR", 0.0),
    ],
)
def test_files_from_instruments(reference_data, name, rows, period, start, column, first):
    recording = Recording.load(reference_data / "formats" / name)
    assert (len(recording), recording.t[0], recording.columns[column][0]) == (rows, start, first)
    assert recording.period == pytest.approx(period, rel=1e-5)
    with pytest.raises(db.FileError, match=f"the voltage is missing.*{column}"):
        _ = recording.voltage


def test_matlab_objects_say_how_to_save_again(reference_data):
    with pytest.raises(db.FileError, match=r"ans.signal1.*Save them again as plain arrays"):
        Recording.load(reference_data / "formats" / "simulink_simout.mat")


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_a_recording_is_a_source_block(engine):
    recording, d = Recording(data()), db.Diagram()
    played = d.add("rig", recording.source())
    d.connect(played.current, d.add("phases", blocks.InverseClarke()).u)
    d.add("probe", recording.source("u_b"))
    result = d.run(recording.duration, engine=engine)
    np.testing.assert_allclose(result["phases.y"].values[:, 1], data()["i_b"], atol=1e-12)
    np.testing.assert_array_equal(result["probe.y"].values, data()["u_b"])
    np.testing.assert_array_equal(result["rig.speed"].t, recording.t)
    with pytest.raises(db.DriveblocksError, match="The recording ends 0.019875 s"):
        d.run(0.021, engine=engine)
    with pytest.raises(db.ParameterError, match="recording.averaged"):
        d.set("rig.period", 1e-3)
