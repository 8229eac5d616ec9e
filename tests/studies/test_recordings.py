"""Reading recordings from each kind of file, and playing them."""

import io
import sys
import zipfile

import h5py
import numpy as np
import pytest
from recordings import (
    NAMES,
    PERIOD,
    TEXTS,
    assert_right,
    data,
    lines,
    phases,
    stamped,
    waves,
    without_time,
    write_v73,
)
from scipy.io import savemat

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams._tables import columns, csv_reader
from driveblocks.studies import Recording

pytestmark = pytest.mark.filterwarnings("error::driveblocks.studies.RecordingWarning")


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
        archive.writestr("run.csv", "")
    np.savez(pickled, run=np.array([{"t": 1}], dtype=object))
    for content, message in [
        (b"", "is empty"),
        (b"t,ia\n", "no rows of numbers"),
        (b"t,ia\n0,1\n", "fewer than two rows|no column of time"),
        (bytes(range(256)) * 9, "not text"),
        (sheet.getvalue(), "an archive, but not NPZ. Unpack it"),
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


def test_matlab_objects_say_how_to_save_again(reference_data, monkeypatch):
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(db.FileError, match=r"ans.signal1.*driveblocks\[files\].*Save them again as plain arrays"):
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
