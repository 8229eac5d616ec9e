"""Reading .bd files."""

import json
import unicodedata
from pathlib import Path

import bdsim
import numpy as np
import pytest

import driveblocks as db
from driveblocks.diagrams import from_bdsim

SAMPLE = Path(__file__).parents[1] / "data" / "loop.bd"
TEXT = SAMPLE.read_text(encoding="utf-8")


def error_against_closed_form(diagram, gain=2 * np.pi):
    plant = diagram.run(2.0)["plant.y"]
    rise = 1 - np.exp(-(1 + gain / 2) / 2 * np.maximum(plant.t - 0.25, 0))
    return np.abs(plant.values - gain / (1 + gain / 2) * rise).max()


def with_gain_as(folder, kind="GAIN", **parameters):
    model = json.loads(TEXT)
    model["blocks"][2] |= {"block_type": kind, "title": "middle", "parameters": list(parameters.items())}
    (folder / "model.bd").write_text(json.dumps(model))
    return folder / "model.bd"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_sample_loop(tmp_path, encoding):
    (tmp_path / "loop.bd").write_text(TEXT, encoding=encoding)
    diagram = from_bdsim(tmp_path / "loop.bd")
    assert list(diagram.blocks) == ["demand", "error", "Verstärkung", "plant"]
    assert error_against_closed_form(diagram) < 1e-7


def test_a_title_with_combining_accents(tmp_path):
    (tmp_path / "loop.bd").write_text(unicodedata.normalize("NFD", TEXT), encoding="utf-8")
    assert "Verstärkung" in from_bdsim(tmp_path / "loop.bd")


@pytest.mark.parametrize("text", ["3", "=k", "k", "=np.sqrt(k**2)", "float64(3)", "=np.r_[1, 2] @ np.array([1, 1])"])
def test_parameters_may_be_arithmetic(tmp_path, text):
    assert from_bdsim(with_gain_as(tmp_path, K=text), variables={"k": 3}).get("middle.gain") == 3


def test_functions_and_clocks_come_from_variables(tmp_path):
    diagram = from_bdsim(with_gain_as(tmp_path, "FUNCTION", func="=f"), variables={"f": lambda u: 3 * u})
    assert error_against_closed_form(diagram, 3) < 1e-7
    clock = bdsim.components.Clock(0.1)
    held = from_bdsim(with_gain_as(tmp_path, "ZOH", clock="=clock"), variables={"clock": clock}).run(0.3)["middle.y"]
    assert held.values.tolist() == [0, 0, 0, 2]
    assert not clock.blocklist


def test_a_subsystem_file_is_found_beside_its_parent(tmp_path):
    def entry(n, kind, inputs, outputs, *parameters):
        sockets = {"inputs": [{"id": f"in{n}", "index": 0}][:inputs], "outputs": [{"id": n, "index": 0}][:outputs]}
        return {"block_type": kind, "title": kind, "parameters": parameters, **sockets}

    inner = {
        "blocks": [entry(0, "INPORT", 0, 1), entry(1, "GAIN", 1, 1, ["K", 5]), entry(2, "OUTPORT", 1, 0)],
        "wires": [{"start_socket": n, "end_socket": f"in{n + 1}"} for n in (0, 1)],
    }
    (tmp_path / "inner.bd").write_text(json.dumps(inner))
    assert error_against_closed_form(from_bdsim(with_gain_as(tmp_path, "SUBSYSTEM", subsys="inner.bd")), 5) < 1e-7


@pytest.mark.parametrize("prefix", ["", "="])
def test_code_in_a_file_is_never_run(tmp_path, prefix):
    marker = tmp_path / "marker"
    with pytest.raises(db.FileError, match="'middle'"):
        from_bdsim(with_gain_as(tmp_path, K=f"{prefix}open({str(marker)!r}, 'w').write('')"))
    assert not marker.exists()


@pytest.mark.parametrize(
    ("kind", "parameters", "problem"),
    [
        ("GIAN", {}, "Did you mean 'GAIN'"),
        ("GAIN", {"K": "=kp"}, "variables={'kp'"),
        ("GAIN", {"K": "kp"}, "'middle'"),
        ("GAIN", {"K": "=1/0"}, "division by zero"),
        ("GAIN", {"K": "=9**9**9"}, "overflow"),
        ("GAIN", {"gain": 2}, "unexpected keyword"),
        ("FUNCTION", {"func": "lambda u: u"}, "never run"),
        ("SUBSYSTEM", {"subsys": "this"}, "is not imported"),
        ("SUBSYSTEM", {"subsys": "model.bd"}, "contains itself"),
        ("ZOH", {"clock": None}, "has no clock"),
        ("SUM", {"signs": "++"}, "input 1 is not connected"),
        ("MUX", {"nin": 10**12}, "whole number"),
    ],
)
def test_a_bad_block_is_named(tmp_path, capsys, kind, parameters, problem):
    with pytest.raises(db.FileError, match=f"model.bd.*{problem}"):
        from_bdsim(with_gain_as(tmp_path, kind, **parameters))
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("text", [None, "", TEXT[:300], "[]", "{}", TEXT.replace('"index": 1', '"index": 7')])
def test_a_broken_file_is_named(tmp_path, text):
    if text is not None:
        (tmp_path / "broken.bd").write_text(text, encoding="utf-8")
    with pytest.raises(db.FileError, match="broken.bd"):
        from_bdsim(str(tmp_path / "broken.bd"))
