import os
import re
import subprocess
import sys
import xml.etree.ElementTree as ET

import matplotlib as mpl
import networkx as nx
import numpy as np
import pytest
from geometry import check, crossings, outlines, picture, random_diagram
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks._cli import main
from driveblocks.diagrams._drawing.style import ALERT
from driveblocks.diagrams._plan.flatten import flatten
from driveblocks.diagrams._wiring import wiring_of

AWKWARD = ["$x^2$ and $", '<b>&amp;"q"</b>', "it's \\ {a|b} [c] #1;", "Ток двигателя", "速度", "--> end"]


def build(wires="", **parts):
    d = db.Diagram()
    for name, part in parts.items():
        d.add(name, part)
    for wire in filter(None, wires.split(",")):
        d.connect(*wire.split())
    return d


def loop():
    return build(
        "reference.y error.u1, error.y pi.u, pi.y plant.u, plant.y sensor.u, sensor.y error.u2",
        sensor=blocks.Gain(0.5),
        plant=blocks.TransferFunction([2, 0], [1, -0.5, 1]),
        pi=blocks.PI(2, 30, period=1e-3),
        error=blocks.Sum("+-"),
        reference=blocks.Step(0.1),
    )


def awkward():
    d = db.Diagram()
    for name in AWKWARD:
        d.add(name, blocks.Abs())
    d.connect(d[AWKWARD[0]].y, d[AWKWARD[1]].u)
    return d


def centres(drawn):
    return {name: ((b.left + b.right) / 2, (b.top + b.bottom) / 2) for name, b in outlines(drawn).items()}


def texts(drawn):
    return [label.text for label in drawn.labels]


def svg_texts(text):
    return [element.text for element in ET.fromstring(text).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize("name", studies.scenarios())
def test_every_scenario_is_sound_and_fits_a_page(name):
    d = studies.scenario(name).diagram
    check(d, drawn := picture(d))
    assert crossings(drawn) <= {"encoder-failure": 2, "braking": 1}.get(name, 0)
    assert drawn.box.right - drawn.box.left < 8 * 72


@pytest.mark.parametrize("name", ["field-weakening", "volts-per-hertz"])
def test_an_opened_drive_holds_every_block_that_runs(name):
    d = studies.scenario(name).diagram
    check(d, drawn := picture(d, None, types=True), None)
    assert outlines(drawn).keys() == {"controller", *flatten(wiring_of(d)).blocks}


@pytest.mark.parametrize("seed", range(24))
def test_random_diagrams_are_sound(seed):
    d, depth = random_diagram(seed, 1 + seed % 9), (0, None, 1, None)[seed % 4]
    check(d, picture(d, depth, types=seed % 4 == 1), depth)


@pytest.mark.parametrize(("seed", "reach"), [(1, 6), (3, 100)])
def test_a_hundred_blocks_are_sound(seed, reach):
    d = random_diagram(seed, 100, nested=False, reach=reach)
    check(d, picture(d))


def test_wires_that_swap_rows_do_not_overlap():
    d = build("a.y d.u, b.y c.u", a=blocks.Time(), b=blocks.Time(), c=blocks.Abs(), d=blocks.Abs())
    for n, name in enumerate("abcd"):
        d.place(name, column=n // 2, row=n % 2)
    check(d, drawn := picture(d))
    assert crossings(drawn) == 1


@pytest.mark.parametrize("fault", ["block", "wire", "label"])
def test_the_geometry_check_notices_faults(fault):
    drawn = picture(d := loop())
    if fault == "block":
        next(shape for shape in drawn.shapes if shape.block == "pi").points.append(centres(drawn)["plant"])
    elif fault == "wire":
        drawn.wires[0].paths[0][1].pop()
    else:
        drawn.labels.append(drawn.labels[0])
    with pytest.raises((AssertionError, IndexError)):
        check(d, drawn)


def test_the_drive_runs_out_along_the_top_and_back_below(motor):
    at = centres(picture(studies.sensorless_drive(motor, antialiasing=blocks.AntialiasingFilter(2000))))
    out = np.array([at[name] for name in ("reference", "controller", "inverter", "motor")])
    back = np.array([at[name] for name in ("filter", "sensor", "clarke", "estimator")])
    assert (np.diff(out[:, 0]) > 0).all() and (np.diff(back[:, 0]) < 0).all()
    assert out[:, 1].max() + 30 < back[:, 1].min()


def test_a_loop_looks_like_the_textbook_whatever_the_order_of_adding():
    drawn = picture(loop())
    at, shapes = centres(drawn), {shape.block: shape for shape in drawn.shapes}
    xs, ys = zip(*(at[name] for name in ("reference", "error", "pi", "plant")), strict=True)
    assert list(xs) == sorted(xs) and len(set(ys)) == 1 and at["sensor"][1] > ys[0]
    assert shapes["error"].round and len(shapes["sensor"].points) == 3
    assert shapes["sensor"].points[1][0] < at["sensor"][0], "the gain points back"
    assert {"+", "−", "0.5", "PI", "2s", "s² − 0.5s + 1"} <= set(texts(drawn))


def test_each_sign_stands_at_its_own_input():
    d = build("a.y s.u1, b.y s.u2", a=blocks.Time(), b=blocks.Time(), s=blocks.Sum("-+"))
    drawn = picture(d)
    signs = [label for label in drawn.labels if label.text in "+−"]
    for wire in drawn.wires:
        end, path = wire.paths[0]
        tip, before = np.array(path[-1]), np.array(path[-2])
        arrow = tip + 6 * np.sign(before - tip)
        assert min(signs, key=lambda s: np.hypot(*(arrow - (s.x, s.y)))).text == {"u1": "−", "u2": "+"}[end.port]


def test_vectors_are_thick_and_types_can_be_shown(motor):
    drawn = picture(studies.sensorless_drive(motor).blocks["controller"].copy(), types=True)
    thick = {str(wire.source) for wire in drawn.wires if wire.thick}
    assert {"current", "park.y", "modulator.duty"} <= thick and not {"speed", "i_d.y"} & thick
    assert {"current αβ", "current dq", "speed"} <= set(texts(drawn))


def test_rates_differ_in_grey_and_are_in_the_legend():
    holds = {f"h{n}": blocks.ZeroOrderHold(period=p) for n, p in enumerate((1 / 12000, 1e-3, 2))}
    drawn = picture(build("t.y h0.u h1.u h2.u, h1.y g.u", t=blocks.Time(), g=blocks.Gain(2), **holds))
    grey = {shape.block: np.dot(to_rgb(shape.fill), (0.3, 0.59, 0.11)) for shape in drawn.shapes if shape.block}
    assert grey["g"] == grey["h1"]
    assert (np.diff([grey[name] for name in ("t", "h0", "h1", "h2")]) < -0.06).all()
    legend = {"continuous", "T1: sampled at 83.33 µs (12 kHz)", "T2: sampled at 1 ms (1 kHz)", "T3"}
    assert legend <= set(texts(drawn))


def test_depth_opens_one_level_at_a_time():
    d = build(outer=build(inner=build(t=blocks.Time())), empty=db.Diagram())
    for depth, deepest in ((0, "outer"), (1, "outer.inner"), (2, "outer.inner.t"), (None, "outer.inner.t")):
        check(d, drawn := picture(d, depth), depth)
        assert max(outlines(drawn), key=lambda path: (path.startswith("outer"), len(path))) == deepest


def test_outputs_that_are_not_wired_show_on_request(motor):
    d = build("motor.speed g.u", motor=blocks.InductionMachine(motor), g=blocks.Gain(1))
    assert "losses" not in texts(picture(d)) and "losses" in texts(picture(d, unused=True))


def test_open_inputs_are_marked():
    d = loop()
    assert "open input" not in texts(picture(d))
    d.disconnect("error.u2")
    d.add("late", blocks.Delay())
    check(d, drawn := picture(d))
    assert sum(shape.round and shape.line == ALERT for shape in drawn.shapes) == 3  # one is in the legend
    assert {"open input", "no period yet"} <= set(texts(drawn))


def port_circle():
    inner = db.Diagram()
    inner.output("y", inner.input("u"))
    return build("s.y s.u", s=inner)


@pytest.mark.parametrize(
    "d",
    [
        build("a.y b.u, b.y a.u", a=blocks.Gain(2), b=blocks.Abs()),
        build("a.y a.u", a=blocks.Gain(2)),
        build("a.y b.u, b.y c.u", a=blocks.Constant([1, 2]), b=blocks.Abs(), c=blocks.Clarke()),
        port_circle(),
    ],
    ids=["algebraic loop", "wired to itself", "wrong width", "circle of ports"],
)
def test_a_diagram_that_cannot_run_still_draws(d):
    with pytest.raises(db.DiagramError):
        d.run(0.1)
    check(d, picture(d, None, types=True), None)
    assert set(d.to_networkx()) == set(d.blocks) - {"s"}


def test_pins_move_and_turn_blocks():
    d = loop()
    d.place("sensor", row=-1, column=2)
    d.place("pi", column=2)
    at = centres(picture(d))
    assert at["sensor"][1] < at["pi"][1] and at["sensor"][0] == at["pi"][0]
    d.place("sensor", flip=False)
    d.place("plant", row=1)
    d.place("reference", row=1)
    check(d, drawn := picture(d.copy()))
    at = centres(drawn)
    assert next(s for s in drawn.shapes if s.block == "sensor").points[1][0] > at["sensor"][0]
    assert at["plant"][1] == at["reference"][1] > at["pi"][1]


def test_a_pin_inside_a_subsystem_leaves_other_users_of_it_alone():
    shared = loop()
    d = build(a=shared, b=shared)
    d.place("a.sensor", row=-1)
    at = centres(picture(d, 1))
    assert at["a.sensor"][1] < at["a.pi"][1] and at["b.sensor"][1] > at["b.pi"][1]


@pytest.mark.parametrize(
    ("name", "pins", "message"),
    [
        ("plnt", {}, "Did you mean 'plant'"),
        ("plant", {"column": -1}, "column must be a whole number"),
        ("plant", {"row": 0.5}, "row must be a whole number"),
        ("plant", {"flip": "yes"}, "flip must be"),
        ("plant", {"column": 1, "row": 0}, "'pi' is already"),
        ("plant.x", {}, "not a subsystem"),
    ],
)
def test_bad_pins_are_refused(name, pins, message):
    d = loop()
    d.place("pi", column=1, row=0)
    with pytest.raises(db.DriveblocksError, match=message):
        d.place(name, **pins)


@pytest.mark.parametrize(
    ("file", "depth", "message"), [("a.jpg", 0, r"\.svg"), ("no/a.svg", 0, "folder"), ("a.svg", -1, "depth")]
)
def test_bad_requests_write_nothing(tmp_path, file, depth, message):
    with pytest.raises(db.DriveblocksError, match=message):
        loop().draw(tmp_path / file, depth=depth)
    assert not list(tmp_path.iterdir())


def test_names_come_out_as_typed():
    d = awkward()
    d.add("two\nlines\0", blocks.Time())
    check(d, picture(d))
    assert {*AWKWARD, r"two\nlines\x00"} <= set(svg_texts(d._repr_svg_()))


def test_a_character_in_no_font_gives_one_warning(tmp_path):
    with pytest.warns(UserWarning, match="No installed font") as caught:
        build(**{"\U0010fffd": blocks.Time()}).draw(tmp_path / "a.png")
    assert len(caught) == 1


@pytest.mark.parametrize(("suffix", "start"), [("svg", b"<?xml"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF")])
def test_the_file_does_not_depend_on_matplotlib_settings(tmp_path, suffix, start):
    loop().draw(first := tmp_path / f"a.{suffix}")
    with mpl.rc_context({"text.usetex": True, "savefig.bbox": "tight", "figure.facecolor": "black"}):
        loop().draw(second := tmp_path / f"b.{suffix}")
        assert mpl.rcParams["text.usetex"]
    assert first.read_bytes() == second.read_bytes() and first.read_bytes().startswith(start)


def test_nothing_is_cut_off_at_the_edge(tmp_path):
    build(**{"W" * 40: blocks.Time()}).draw(tmp_path / "a.png")
    ink = imread(tmp_path / "a.png")[..., :3].min(axis=2) < 1
    assert ink[10:-10, 10:-10].sum() == ink.sum() > 0 and ink[:, :40].any()


def test_the_command_gives_the_same_file_in_another_process(tmp_path):
    options = ["--estimator", "ekf6", "--inverter", "pwm", "--types"]
    command = [sys.executable, "-m", "driveblocks", "draw", "dead-time", tmp_path / "a.svg", *options]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONHASHSEED": "7"}, check=True)
    studies.scenario("dead-time", estimator="ekf6", inverter="pwm").diagram.draw(tmp_path / "b.svg", types=True)
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes() and not done.stderr


def test_the_command_opens_subsystems_and_reports_errors(tmp_path, capsys):
    assert main(["draw", "speed-load-step", str(tmp_path / "a.mmd"), "--depth", "1"]) == 0
    assert "speed_pi" in (tmp_path / "a.mmd").read_text(encoding="utf-8")
    assert main(["draw", "speed-load-step", str(tmp_path / "a.txt")]) == 1
    assert ".svg" in capsys.readouterr().err


def test_an_empty_diagram_says_so():
    assert svg_texts(db.Diagram("new")._repr_svg_()) == ["new (empty)"]


def test_networkx_has_the_wires_of_the_model_that_runs():
    d = studies.scenario("dead-time").diagram
    graph, flat = d.to_networkx(), flatten(wiring_of(d))
    assert dict(graph.nodes(data="block")) == flat.blocks
    assert {(b, e["input"]): (a, e["output"]) for a, b, e in graph.edges(data=True)} == flat.sources
    assert (graph.nodes["estimator"]["period"], graph.nodes["motor"]["period"]) == (250e-6, None)
    wire = graph.edges["clarke", "estimator", "current"]
    assert (wire["quantity"], wire["frame"], wire["shape"]) == ("current", "alpha-beta", (2,))
    assert nx.shortest_path(d.to_networkx(depth=0), "reference", "inverter")[1:3] == ["controller", "delay"]


def test_dot_and_mermaid_hold_every_wire(tmp_path):
    d = loop()
    for file, text, arrow in (("a.dot", d.to_dot(), " -> "), ("a.mmd", d.to_mermaid(), " -->|")):
        d.draw(tmp_path / file)
        assert (tmp_path / file).read_text(encoding="utf-8") == text and text.count(arrow) == 5
    assert "n0:o0:e -> n3:i1:w" in d.to_dot() and 'n0 -->|"y → u2"| n3' in d.to_mermaid()


def test_names_stay_text_in_dot_and_mermaid():
    tables = [ET.fromstring(table) for table in re.findall(r"label=<(<table.*)>\];", awkward().to_dot())]
    assert [table.find("tr")[1].text.replace("\\\\", "\\") for table in tables] == AWKWARD
    labels = re.findall(r'n\d\["([^"<>$]*)<br/>', awkward().to_mermaid())
    assert [re.sub(r"#(\d+);", lambda code: chr(int(code[1])), label) for label in labels] == AWKWARD


def test_one_bad_wire_leaves_the_other_types_known():
    d = build("a.y b.u, b.y c.u", a=blocks.Constant([1, 2]), b=blocks.Abs(), c=blocks.Clarke())
    assert [wire.thick for wire in picture(d).wires] == [True, True]


@pytest.mark.filterwarnings("error")
def test_a_character_is_taken_from_another_font_if_need_be(tmp_path):
    script_a = "\N{MATHEMATICAL SCRIPT CAPITAL A}"  # in matplotlib's STIX fonts, but not in DejaVu Sans
    build(**{script_a: blocks.Time()}).draw(tmp_path / "a.pdf")
    assert b"LastResort" not in (tmp_path / "a.pdf").read_bytes()
