"""The files of spreadsheets, loggers, LabVIEW, Octave and MATLAB's objects."""

import datetime
import sys
import zipfile
from pathlib import Path

import lab_files as lab
import numpy as np
import pytest
from recordings import PERIOD, ROWS, assert_right, data, lines, phases, steady, waves, without_time
from scipy.io import savemat

import driveblocks as db
from driveblocks import studies
from driveblocks.diagrams._tables import columns
from driveblocks.studies import Recording, RecordingWarning

pytestmark = pytest.mark.filterwarnings("error::driveblocks.studies.RecordingWarning")
for package in ("python_calamine", "comtrade"):
    pytest.importorskip(package)


@pytest.mark.parametrize("name", lab.WRITERS)
def test_every_format_gives_the_same_estimate(motor, tmp_path, name):
    table = steady(motor, period=5e-4, seconds=0.2, noise=0.01)
    lab.WRITERS[name](tmp_path / name, table)
    expected, found = (studies.replay(source, motor) for source in (table, tmp_path / name))
    np.testing.assert_array_equal(found.recording.t, expected.recording.t)
    for signal in ("estimator.speed", "motor.speed"):
        np.testing.assert_allclose(found[signal].values, expected[signal].values, atol=1e-5)


@pytest.mark.parametrize("name", lab.WRITERS)
def test_every_format_keeps_the_limits_and_refuses_a_cut_file(tmp_path, monkeypatch, name):
    path = tmp_path / name
    lab.WRITERS[name](path, data())
    with monkeypatch.context() as patch:
        patch.setattr(columns, "MOST_NUMBERS", 1000)
        with pytest.raises(db.FileError, match="limit is 1,000"):
            Recording(path)
    cut = path.with_suffix(".dat") if name == "run.cfg" else path
    cut.write_bytes(cut.read_bytes()[: cut.stat().st_size * 7 // 10])
    with pytest.raises((db.FileError, RecordingWarning), match="cut short|Octave's text|read up to there"):
        Recording(path)


@pytest.mark.parametrize(
    ("name", "package"),
    [
        ("run.ods", "python_calamine"),
        ("run.parquet", "pyarrow.parquet"),
        ("run.tdms", "nptdms"),
        ("run.mf4", "asammdf"),
        ("run.cfg", "comtrade"),
        ("table.mat", "matio"),
    ],
)
def test_a_missing_library_is_named_with_its_extra(tmp_path, monkeypatch, name, package):
    lab.WRITERS[name](tmp_path / name, data())
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(db.FileError, match=r'pip install "driveblocks\[files\]"'):
        Recording(tmp_path / name)


def test_a_sheet_is_laid_out_as_freely_as_text(tmp_path):
    names, *rows = lab.rows_of(data())
    header = [[], [None, "Rig 4", datetime.datetime(2024, 3, 1)], [], [None, *names, "state"]]
    body = [[None, *"sVVVAAA", "rad/s"], *([None, *row, 'run\t"ok"'] for row in rows)]
    path = tmp_path / "run.xlsx"
    lab.write_workbook(path, {"About": [["Operator", "A"]], "Empty": [], "Run": header + body})
    recording = Recording(path, channels={"i_a": 6})
    assert_right(recording)
    assert all(text in str(recording) for text in ("run.xlsx: 160", "'Run' is read, and not 'About'", "out 'state'"))
    body[20][2] = "overload"
    lab.write_workbook(path, {"Run": header + body})
    with pytest.raises(db.FileError, match="row 25: 'overload' under 'u_a'"):
        Recording(path)


def test_one_of_several_runs_is_chosen_aloud(tmp_path):
    sheets = {"cold": lab.rows_of(data())[:51], "hot": lab.rows_of(data())}
    lab.write_workbook(tmp_path / "runs.xlsx", sheets)
    with pytest.warns(RecordingWarning, match="'cold' is read, and not 'hot'.*--sheet"):
        assert_right(Recording(tmp_path / "runs.xlsx"), 50)
    savemat(tmp_path / "runs.mat", {"cold": data(np.arange(50) * PERIOD), "hot": data()})
    for name in ("runs.xlsx", "runs.mat"):
        assert_right(Recording(tmp_path / name, sheet="hot"))
        with pytest.raises(db.FileError, match="Did you mean 'hot'"):
            Recording(tmp_path / name, sheet="Hot ")


def test_small_files_that_unpack_to_too_much_are_refused(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "corner.xlsx")
    cells = '<table:table-cell table:number-columns-repeated="9999" office:value-type="float" office:value="1"/>'
    repeated = f'<table:table-row table:number-rows-repeated="999999">{cells}</table:table-row>'
    lab.write_ods(tmp_path / "repeated.ods", data(), repeated)
    with zipfile.ZipFile(tmp_path / "blanks.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " ")
        archive.filelist[0].file_size = 10**9
    lab.write_comtrade(tmp_path / "long.cfg", data(), stated=10**9)
    (tmp_path / "range.mat").write_text("# name: t\n# type: double_range\n# base, limit, increment\n0 1e12 1\n")
    for name in ("corner.xlsx", "repeated.ods", "blanks.xlsx", "long.cfg", "range.mat"):
        with pytest.raises(db.FileError, match="and the limit is"):
            Recording(tmp_path / name)


def test_parquet_from_data_frames_and_with_units(tmp_path):
    pandas, arrow = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    frame, path = pandas.DataFrame(data()).assign(state="ok"), tmp_path / "run.parquet"
    stamps = pandas.Timestamp("2024-03-01", tz="UTC") + pandas.to_timedelta(frame["t"], unit="s").dt.round("us")
    for form in (frame.set_index("t"), frame.assign(t=stamps), frame.drop(columns="t").set_index(stamps.rename(None))):
        form.to_parquet(path)
        assert_right(Recording(path))
    assert "Left out 'state'" in str(Recording(path))
    fields = [arrow.field(name, "float64", metadata={"unit": "rpm"} if name == "speed" else {}) for name in data()]
    lab.write_parquet(path, arrow.table(data() | {"speed": data()["speed"] * 30 / np.pi}, arrow.schema(fields)))
    assert_right(Recording(path))


def test_tdms_groups_with_their_own_names_and_times(tmp_path):
    nptdms, d = pytest.importorskip("nptdms"), data()
    objects = [nptdms.ChannelObject("Log", "remark", ["started", "stopped"])]
    for group, letter in (("Voltage", "u"), ("Current", "i")):
        objects.append(nptdms.ChannelObject(group, "Time", d["t"]))
        objects += [nptdms.ChannelObject(group, f"Phase {p}", d[f"{letter}_{p}"], {"wf_increment": 1.0}) for p in "abc"]
    objects.append(nptdms.ChannelObject("Shaft", "Time", 1e3 * d["t"][::53], {"unit_string": "ms"}))
    objects.append(nptdms.ChannelObject("Shaft", "speed", d["speed"][::53]))
    with nptdms.TdmsWriter(str(tmp_path / "run.tdms")) as writer:
        writer.write_segment(objects)
    recording = Recording(tmp_path / "run.tdms")
    assert_right(recording)
    assert "Left out 'remark': it holds text" in str(recording)


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_with_a_slower_raster_and_a_conversion(tmp_path, version):
    asammdf, d = pytest.importorskip("asammdf"), data()
    counts = np.round((d.pop("speed")[::53] - 100) / 2.5e-3).astype(np.uint16)
    slow = asammdf.Signal(counts, d["t"][::53], "rad/s", "speed", conversion={"a": 2.5e-3, "b": 100})
    lab.write_mdf(tmp_path / "run.dat", d, slow, version=version)
    assert_right(Recording(tmp_path / "run.dat"))


def test_mdf_samples_marked_invalid_are_missing(tmp_path):
    asammdf, d = pytest.importorskip("asammdf"), data()
    invalid = np.arange(ROWS) == 70
    speed = asammdf.Signal(d.pop("speed") + invalid, d["t"], "rad/s", "speed", invalidation_bits=invalid)
    lab.write_mdf(tmp_path / "run.mf4", d, speed)
    with pytest.warns(RecordingWarning, match="row 71: 'speed' has no value"):
        assert_right(Recording(tmp_path / "run.mf4"))


@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "FLOAT32"])
@pytest.mark.parametrize("suffix", ["cfg", "cff"])
def test_comtrade_in_each_form_and_in_secondary_values(tmp_path, kind, suffix):
    lab.write_comtrade(tmp_path / f"run.{suffix}", data(), kind, secondary=100)
    assert_right(Recording(tmp_path / f"run.{suffix}".replace("cfg", "dat")), tolerance=4e-5)
    lab.write_comtrade(tmp_path / f"run.{suffix}", data(), kind, stated=ROWS + 1)
    with pytest.raises(db.FileError, match="cut short"):
        Recording(tmp_path / f"run.{suffix}")


def test_comtrade_corrects_a_skew_and_needs_its_samples(tmp_path):
    path = tmp_path / "run.cfg"
    lab.write_comtrade(path, data() | {"i_a": data(data()["t"] + 20e-6)["i_a"]})
    text = path.read_text().splitlines()
    text[5] = text[5].replace(",0,0,", ",0,20,")
    path.write_text("\n".join(text))
    assert_right(Recording(path), tolerance=1e-4)
    path.with_suffix(".dat").unlink()
    with pytest.raises(db.FileError, match="COMTRADE.*Put run.dat beside it"):
        Recording(path)


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(
    "layout",
    [{}, {"segments": 4}, {"segments": 4, "absolute": True}, {"separator": ","}, {"mark": ",", "comment": "load on"}],
)
def test_labview_in_every_layout(load, x_columns, layout):
    text = lab.labview_lines(data(), x_columns, **layout)
    text[8:8] = ["***Start_Special***", "Packet_Notes", "12\t34", "***End_Special***"]
    assert_right(load(text, newline="\r\n"))


def test_labview_names_a_damaged_line_a_pause_and_a_rounded_step(load):
    text = lab.labview_lines(data(), segments=2)
    with pytest.raises(db.FileError, match="line 131: 'x.*' under 'u_a'"):
        load([*text[:130], text[130].replace("\t", "\tx", 1), *text[131:]])
    paused = data()["t"] + 0.5 * (np.arange(ROWS) >= 80)
    with pytest.raises(db.FileError, match="line 111: there is a gap in time"):
        load(lab.labview_lines(data(paused), "No", 2, absolute=True))
    thirds = data(np.arange(ROWS) / 3000)
    with pytest.warns(RecordingWarning, match="0.000333 s may be rounded"):
        load(lab.labview_lines(thirds, "No"))
    assert load(lab.labview_lines(thirds, "No", 2)).period == pytest.approx(1 / 3000, rel=1e-9)


@pytest.mark.parametrize("timed", [True, False])
def test_yokogawas_time_origin(load, timed):
    settings = {"TraceName": list(without_time()), "HResolution": [PERIOD] * 7, "HOffset": [-0.3] * 7, "HUnit": "s" * 7}
    header = [",".join([f'"{key}"   ', *map(str, values)]) for key, values in settings.items()]
    rows = [f"{-0.3 + n * PERIOD if timed else ''},{row}," for n, row in enumerate(lines(without_time())[1:])]
    assert_right(load([*header, "", *rows]), start=-0.3)


def test_a_file_that_octave_wrote(load):
    recording = Recording(Path(__file__).parents[1] / "data" / "octave-text.mat")
    assert_right(recording, 12)
    assert "Left out 'f'" in str(recording)
    for content in (b"Octave-1-L\0\0\0", b"# name: t\n# type: matrix\n# rows: 9\n# columns: 1\n 1\n"):
        with pytest.raises(db.FileError, match="-v7"):
            load(content, name="run.mat")


@pytest.mark.filterwarnings("ignore:duration_to_mat")
def test_matlabs_timetable_with_units_and_three_phases_to_a_variable(tmp_path):
    pandas, matio = pytest.importorskip("pandas"), pytest.importorskip("matio")
    u, i, speed = waves(data()["t"])
    table = {f"{name}_{n}": part for name, z in (("Vabc", u), ("Iabc", i)) for n, part in enumerate(phases(z), 1)}
    frame = pandas.DataFrame(table | {"speed": speed * 30 / np.pi}, pandas.to_timedelta(125 * np.arange(ROWS), "us"))
    frame.index = frame.index.as_unit("ns")
    convert = pytest.importorskip("matio.utils.matconvert").convert_py_to_mat
    timetable = convert(frame, "timetable")  # mat-io writes no units by itself
    units = np.empty((1, 7), dtype=object)
    units[0] = [np.array([unit]) for unit in (*"VVVAAA", "rpm")]
    timetable.properties["any"]["varUnits"][0, 0] = units
    matio.save_to_mat(str(tmp_path / "run.mat"), {"log": timetable}, version="v7.3")
    assert_right(Recording(tmp_path / "run.mat"))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_arrays_are_read_beside_an_object_that_is_not(tmp_path, version):
    matio, opaque = pytest.importorskip("matio"), pytest.importorskip("matio.utils").MatlabOpaque
    for kind in ("Rig", "table"):  # a user's class, and a table that lacks its parts
        variables = data() | {"setup": opaque({"gain": np.ones((1, 1))}, kind)}
        matio.save_to_mat(str(tmp_path / "run.mat"), variables, version=version)
        recording = Recording(tmp_path / "run.mat")
        assert_right(recording)
        assert "a class that cannot be read" in str(recording)


def test_timeseries_that_simulink_wrote(reference_data):
    pytest.importorskip("matio")
    recording = Recording(reference_data / "formats" / "simulink_simout.mat")
    assert {"ans.signal1", "ans.signal2"} <= set(recording.columns)


def test_no_column_is_dropped_in_silence(load):
    def with_column(name, cell):
        return [f"{lines()[0]},{name}", *(f"{line},{cell(n)}" for n, line in enumerate(lines()[1:]))]

    assert "Left out 'state': it holds text" in str(load(with_column("state", lambda n: "run")))
    assert "Left out 'state'" in str(Recording(data() | {"state": ["run"] * ROWS}))
    assert load(with_column("torque", lambda n: f"({n}.5)")).columns["torque"][:2].tolist() == [-0.5, -1.5]
    for cell in (lambda n: f"{n}.5 lbf", lambda n: "off" if n < 150 else n):
        with pytest.warns(RecordingWarning, match="'torque' is left out"):
            load(with_column("torque", cell))
    with pytest.warns(RecordingWarning, match="'speed' is left out: it has 80 samples"):
        Recording(data() | {"speed": np.ones(80)})


def test_names_in_a_legacy_code_page_are_warned_of(load):
    with pytest.warns(RecordingWarning, match="Windows-1252.*save it as UTF-8"):
        load(lines(data() | {"Момент": np.ones(ROWS)}), "cp1251")
