"""Pictures folded to a width."""

import re

import pytest
from geometry import check, crossings, outlines, picture, random_diagram
from wiring import chain

import driveblocks as db
from driveblocks import blocks
from driveblocks._cli import main
from driveblocks.diagrams._drawing.layout import picture_of
from driveblocks.diagrams._drawing.sheet import sheet_of
from driveblocks.diagrams._wiring import wiring_of


def centimetres(path):
    return float(re.search(r'<svg [^>]*width="([\d.]+)pt"', path.read_text("utf-8"))[1]) / 72 * 2.54


def long_chain():
    return chain(source=blocks.Step(), **{f"gain{n}": blocks.Gain(n) for n in range(30)})


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_a_folded_picture_keeps_every_rule_and_gains_no_crossing(seed):
    d = random_diagram(seed, 12, nested=False, reach=3)
    whole = picture(d)
    rows = picture_of(sheet_of(wiring_of(d), 0), False, 0.6 * whole.box.width)
    check(d, rows)
    assert rows.box.width < 0.9 * whole.box.width and crossings(rows) == crossings(whole)


def test_a_chain_reads_like_text_at_full_size(tmp_path):
    d = long_chain()
    drawn = picture_of(sheet_of(wiring_of(d), 0), False, 300)
    check(d, drawn)
    places = [(round(box.top + box.bottom), box.left) for box in outlines(drawn).values()]
    assert places == sorted(places) and 4 <= len({row for row, _ in places}) <= 7 and drawn.box.width <= 300 / 0.85
    for width in (8, 16):
        d.draw(tmp_path / "d.svg", width=width)
        assert 0.7 * width < centimetres(tmp_path / "d.svg") <= width + 1e-6


def test_an_opened_subsystem_folds_too(tmp_path):
    inner, d = long_chain(), db.Diagram()
    inner.output("y", "gain29.y")
    d.connect(d.add("inner", inner).y, d.add("last", blocks.Gain(2)).u)
    drawn = picture_of(sheet_of(wiring_of(d), 1), False, 400)
    assert drawn.box.width <= 400 / 0.85 and sum(shape.block == "inner" for shape in drawn.shapes) >= 3


def test_a_picture_that_fits_is_left_alone(tmp_path):
    d = chain(source=blocks.Step(), gain=blocks.Gain(2))
    d.draw(tmp_path / "a.svg")
    d.draw(tmp_path / "b.svg", width=16)
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()


def test_the_command_folds_and_a_width_that_cannot_be_met_is_said(tmp_path, capsys):
    assert main(["draw", "speed-load-step", str(tmp_path / "d.svg"), "--width", "3"]) == 0
    assert "scaled to" in capsys.readouterr().err and centimetres(tmp_path / "d.svg") == pytest.approx(3)
    for name, width in (("d.svg", 0.16), ("d.svg", float("nan")), ("d.dot", 16)):
        with pytest.raises(db.ParameterError, match="width"):
            long_chain().draw(tmp_path / name, width=width)
