"""Saving and loading results."""

import errno
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import driveblocks as db
from driveblocks import blocks
from driveblocks.blocks._base import files

SAMPLES = Path(__file__).parents[1] / "data"


def small_run():
    d = db.Diagram("Prüfung 1")
    d.add("grid", blocks.ThreePhaseSource(400, 50))
    d.connect("grid.voltage", d.add("slow", blocks.ZeroOrderHold(period=0.004)).u)
    d.add("=gain, 1", blocks.Constant([[1.0, 2.0, 3.0], [4.0, 5.0, 1 / 3]]))
    d.add("one", blocks.Constant([7.0]))
    d.add("2 µs", blocks.Time())
    return d.run(0.01, step=0.001, seed=3)


@pytest.fixture(scope="module")
def result():
    return small_run()


def assert_same(loaded, result):
    assert (loaded.name, loaded.settings, list(loaded)) == (result.name, result.settings, list(result))
    for name, signal in result.items():
        np.testing.assert_array_equal(loaded[name].t, signal.t, strict=True)
        np.testing.assert_allclose(loaded[name].values, signal.values, atol=1e-9, strict=True)
        assert [getattr(loaded[name], key) for key in ("quantity", "frame", "held")] == [
            getattr(signal, key) for key in ("quantity", "frame", "held")
        ]


@pytest.mark.parametrize("suffix", ["mat", "npz", "MAT"])
def test_binary_files_keep_everything(result, tmp_path, suffix):
    result.save(tmp_path / f"run.{suffix}")
    assert_same(db.Result.load(tmp_path / f"run.{suffix}"), result)


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_files_of_format_version_1_still_open(result, suffix):
    loaded = db.Result.load(SAMPLES / f"result-1.{suffix}")
    assert (loaded.name, loaded.settings["seed"], loaded["grid.voltage"].unit) == ("Prüfung 1", 3, "V")
    np.testing.assert_array_equal(loaded["slow.y"].t, [0, 0.004, 0.008])
    np.testing.assert_allclose(loaded["slow.y"].values, result["slow.y"].values, atol=1e-9)


def test_csv_keeps_every_digit_on_the_fastest_clock(result, tmp_path):
    result.save(tmp_path / "run.csv")
    loaded = db.Result.load(tmp_path / "run.csv")
    assert list(loaded) == list(result)
    for name, signal in result.items():
        np.testing.assert_array_equal(loaded[name].values, signal.at(result["grid.voltage"].t), strict=True)
    assert loaded["slow.y"].frame == "abc"


def test_a_csv_that_a_spreadsheet_saved_again(tmp_path):
    (tmp_path / "run.csv").write_text("a.y;T\r\n1,5;0\r\n2,5;0,5\r\n", encoding="utf-8-sig", newline="")
    loaded = db.Result.load(tmp_path / "run.csv")
    assert (loaded["a.y"].t.tolist(), loaded["a.y"].values.tolist(), loaded.simulated_seconds) == (
        [0, 0.5],
        [1.5, 2.5],
        0.5,
    )


def test_other_programs_find_plain_arrays(result, tmp_path):
    for suffix in ("mat", "npz"):
        result.save(tmp_path / f"run.{suffix}")
    mat = loadmat(tmp_path / "run.mat")
    assert [mat[name].shape for name in ("t", "grid_voltage", "t2", "slow_y")] == [(11, 1), (11, 3), (3, 1), (3, 3)]
    assert all(name.isascii() and name.isidentifier() and name[0].isalpha() for name in mat if name[:2] != "__")
    with np.load(tmp_path / "run.npz", allow_pickle=False) as npz:
        np.testing.assert_array_equal(npz["grid.voltage"], result["grid.voltage"].values)
        assert json.loads(str(npz["driveblocks"]))["format_version"] == 1


@pytest.mark.parametrize("suffix", ["mat", "npz"])
@pytest.mark.parametrize("rows", [0, 1])
def test_names_that_collide_and_runs_of_no_length(tmp_path, suffix, rows):
    names = ["a.b_c", "a_b.c", "t", "file", "driveblocks", "x" * 70 + ".1", "x" * 70 + ".2"]
    result = db.Result(db.Signal(name, np.zeros(rows), np.full(rows, float(n))) for n, name in enumerate(names))
    result.save(tmp_path / f"run.{suffix}")
    assert_same(db.Result.load(tmp_path / f"run.{suffix}"), result)


def test_files_that_are_not_results(result, tmp_path):
    result.save(tmp_path / "run.npz")
    with np.load(tmp_path / "run.npz") as npz:
        arrays = dict(npz)
    for content, message in [
        (arrays | {"driveblocks": '{"format_version": 2}'}, "format version 2.*Upgrade"),
        (arrays | {"slow.y": np.zeros(2)}, "damaged"),
        ({"t": np.zeros(3)}, "not a saved result"),
    ]:
        np.savez(tmp_path / "other.npz", **content)
        with pytest.raises(db.FileError, match=message):
            db.Result.load(tmp_path / "other.npz")
    for text, message in [("x,y\n0,1\n1,2\n", "not a saved result"), ("t,a.y,b.y\n0,1,2\n1,2,3\n2,3", "line 4")]:
        (tmp_path / "other.csv").write_text(text)
        with pytest.raises(db.FileError, match=message):
            db.Result.load(tmp_path / "other.csv")


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_a_file_cut_anywhere_is_refused(result, tmp_path, suffix):
    result.save(path := tmp_path / f"run.{suffix}")
    whole = path.read_bytes()
    for length in np.random.default_rng(6).integers(0, len(whole), 30):
        path.write_bytes(whole[:length])
        with pytest.raises(db.FileError):
            db.Result.load(path)


@pytest.mark.parametrize("suffix", ["csv", "mat", "npz"])
def test_a_full_disk_leaves_the_earlier_file(result, tmp_path, monkeypatch, suffix):
    class SmallDisk(io.FileIO):
        def write(self, data):
            if self.tell() + memoryview(data).nbytes > 600:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    (path := tmp_path / f"run.{suffix}").write_text("earlier")
    monkeypatch.setattr(files, "open", SmallDisk, raising=False)
    with pytest.raises(db.FileError, match="No space left on device.*unchanged"):
        result.save(path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


def test_bad_paths(result, tmp_path):
    for name, message in (("run.xlsx", "must end in"), ("absent/run.csv", "does not exist")):
        with pytest.raises(db.FileError, match=message):
            result.save(tmp_path / name)


def test_to_pandas(result, monkeypatch):
    pytest.importorskip("pandas")
    frame = result.to_pandas()
    assert (frame.index.name, frame.attrs["units"]["slow.y_b"], frame.attrs["settings"]["seed"]) == ("t", "V", 3)
    assert frame.loc[0.006, "slow.y_b"] == result["slow.y"].values[1, 1]
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(db.DriveblocksError, match="pip install pandas"):
        result.to_pandas()
