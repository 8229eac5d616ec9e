"""C export: the generated code against the simulator, through programs and drivers written here."""

import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

import driveblocks as db
from driveblocks import blocks, estimators, studies
from driveblocks._cli import main
from driveblocks._commands import _firmware
from driveblocks.diagrams import export_c, load_c
from driveblocks.diagrams._export.spelling import comment, identifiers

needs_gcc = pytest.mark.skipif(not (shutil.which("gcc") and shutil.which("make")), reason="needs gcc and make")
pytestmark = pytest.mark.filterwarnings("ignore:.*loaded C code")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion", "-Wfloat-conversion"]
PERIOD = 250e-6
SAMPLE = Path(__file__).parents[1] / "data" / "export-1"


def make_test(folder, *flags):
    command = ["make", "-s", "test", "CC=gcc", "CFLAGS=" + " ".join([*STRICT, *flags])]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def assert_passes(folder, *flags):
    done = make_test(folder, *flags)
    assert done.returncode == 0 and "passed" in done.stdout, done.stdout + done.stderr


def run_program(folder, text, *sources):
    (folder / "main.c").write_text(text)
    subprocess.run(["gcc", *STRICT, "main.c", *sources, "-lm", "-o", "main"], cwd=folder, check=True)
    return [float(word) for word in subprocess.check_output([folder / "main"], text=True).split()]


def chain(*parts, period=None, name="chain"):
    d = db.Diagram(name, period=period)
    source = d.input("u")
    for n, part in enumerate(parts):
        node = d.add(f"b{n}", part)
        d.connect(source, node.u)
        source = node.y
    d.output("y", source)
    return d


def response(part, period=1e-3, stop=0.05):
    d = db.Diagram()
    d.connect(d.add("wave", blocks.Sine(2.0, 31.0, 0.4, period=period)).y, d.add("part", part).u)
    return d.run(stop)["part.y"].at(np.arange(round(stop / period)) * period)


def assert_close(got, expected, share=1e-9):
    assert np.abs(expected).max() > 0
    np.testing.assert_allclose(got, expected, rtol=0, atol=share * np.abs(expected).max())


@pytest.fixture(scope="module")
def signals(motor):
    vectors = _firmware.estimator_with_vectors(motor, "current-model", PERIOD)[1]
    rows = {name: signal.at(np.arange(700) * PERIOD) for name, signal in vectors.items()}
    rows["current"][500:503] = np.nan
    return rows


@needs_gcc
@pytest.mark.parametrize("name", estimators.names())
def test_every_estimator_matches_the_simulation(name, motor, signals, tmp_path):
    block = estimators.create(name, motor)
    wanted = [port.name for port in block.declare() if isinstance(port, db.Input)]
    export_c(block, tmp_path, period=PERIOD, vectors={port: signals[port] for port in wanted})
    assert_passes(tmp_path)


@needs_gcc
def test_the_command_exports_a_multirate_controller_in_single_precision(tmp_path, capsys):
    words = "export controller --motor alonge-750w --period 1e-4 --speed-period 1e-3 --delay 1 --float32 --name foc"
    assert main([*words.split(), "--out", str(tmp_path / "new" / "c")]) == 0
    folder = tmp_path / "new" / "c"
    assert "foc.h" in capsys.readouterr().out
    assert_passes(folder)
    header = (folder / "foc.h").read_text()
    assert re.search(r"current\[3\]; +/\* current in A; a, b, c", header)
    assert len(re.findall(r"foc_real Lm; +/\* H", header)) == 1  # one motor for all blocks, and it can be changed
    subprocess.run(["gcc", *STRICT, "-fno-pic", "-c", "foc.c"], cwd=folder, check=True)
    symbols = [line.split()[-2:] for line in subprocess.check_output(["nm", folder / "foc.o"], text=True).splitlines()]
    assert {name.lstrip("_") for kind, name in symbols if kind in "TRS"} == {"foc_init", "foc_step", "foc_defaults"}
    assert not [name for kind, name in symbols if kind in "BbDdC" or (kind == "U" and not name.endswith("f"))]


@needs_gcc
def test_the_loaded_controller_closes_the_loop(motor, tmp_path):
    control = studies.FieldOrientation(speed_period=4 * PERIOD)
    steps = {"reference": blocks.Step(0.05, 60.0), "load": blocks.Step(0.2, 7.0)}
    drive = studies.sensorless_drive(motor, "ekf6", control=control, **steps)
    original = drive.run(0.3)
    for name in ("controller", "estimator"):
        export_c(drive.blocks[name], tmp_path, name=name)
        drive.replace(name, load_c(tmp_path / f"{name}.h"))
    looped = drive.run(0.3)
    assert original["motor.speed"].values[-1] > 40
    for signal in ("motor.speed", "motor.current", "controller.duty", "estimator.speed"):
        assert_close(looped[signal].values, original[signal].values)
    assert looped["estimator.flux"].unit == "Wb"
    with pytest.raises(db.FileError, match=r"several exports.*controller\.h"):
        load_c(tmp_path)


@needs_gcc
def test_the_self_test_fails_on_wrong_code(tmp_path):
    export_c(blocks.PI(2.0, 30.0), tmp_path, period=1e-3)
    code = (tmp_path / "estimator.c").read_text()
    for wrong in (".ki = 30.000001", ".ki = NAN"):
        (tmp_path / "estimator.c").write_text(code.replace(".ki = 30.0", wrong))
        done = make_test(tmp_path)
        assert done.returncode and "FAILED" in done.stdout
        (tmp_path / "estimator-selftest").unlink()


@needs_gcc
def test_two_exports_link_and_parameters_change_between_steps(tmp_path):
    export_c(blocks.PI(2.0, 30.0), tmp_path, name="a", period=0.01)
    export_c(blocks.LowPass(5.0), tmp_path, name="b", period=0.01, float32=True)
    program = """
    #include <stdio.h>
    #include "a.h"
    #include "b.h"
    int main(void) {
        a_params p = a_defaults; a_state s; a_inputs u = {1}; a_outputs y;
        b_state z; b_inputs v = {1}; b_outputs w;
        a_init(&s, &p); b_init(&z, &b_defaults);
        for (int k = 0; k < 3; k++) {
            a_step(&s, &p, &u, &y); b_step(&z, &b_defaults, &v, &w);
            printf("%.17g %.9g ", y.y, (double)w.y);
            p.kp += 1;
        }
        return 0;
    }"""
    found = run_program(tmp_path, program, "a.c", "b.c")
    np.testing.assert_allclose(found[::2], [2, 3.3, 4.6])
    np.testing.assert_allclose(found[1::2], 1 - np.exp(-2 * np.pi * 5 * 0.01 * np.arange(3)), rtol=1e-6)
    assert make_test(tmp_path).stdout.count("passed") == 2


@needs_gcc
def test_costly_work_on_parameters_is_kept_until_one_changes(tmp_path):
    export_c(blocks.StateSpace([[-5.0, 1.0], [0.0, -2.0]], [0.0, 3.0], [0.0, 1.0]), tmp_path, name="s", period=0.1)
    assert int(re.search(r"most[\s*]+(\d+)", (tmp_path / "s.h").read_text())[1]) < 40
    program = """
    #include <stdio.h>
    #include "s.h"
    int main(void) {
        s_params p = s_defaults; s_state s; s_inputs u = {1}; s_outputs y;
        s_init(&s, &p);
        for (int k = 0; k < 3; k++) { s_step(&s, &p, &u, &y); printf("%.17g ", y.y); p.A[1][1] = -4; }
        return 0;
    }"""
    first = 1.5 * (1 - np.exp(-0.2))
    expected = [0, first, first * np.exp(-0.4) + 0.75 * (1 - np.exp(-0.4))]
    np.testing.assert_allclose(run_program(tmp_path, program, "s.c"), expected, rtol=1e-12)


@needs_gcc
@pytest.mark.parametrize("name", ["robust-ekf", "mras"])
def test_a_changed_motor_acts_as_it_does_in_python(name, motor, tmp_path):
    block = estimators.create(name, motor)
    export_c(block, tmp_path, period=PERIOD)
    changes = {"motor.Rs": 1.2 * motor.Rs, "motor.Rr": 0.9 * motor.Rr, "motor.Lm": 0.99 * motor.Lm}
    tuning = {key: getattr(block, key) for key in ("Q", "R", "P0", "Q_period") if hasattr(block, key)}
    drive = studies.sensorless_drive(motor, name, reference=blocks.Step(0.02, 60.0))
    studies.watch(drive, "python", block.replace(**changes, **tuning))
    studies.watch(drive, "c", load_c(tmp_path, parameters=changes))
    result = drive.run(0.1)
    assert_close(result["c.speed"].values, result["python.speed"].values)
    assert np.abs(result["c.speed"].values - result["estimator.speed"].values).max() > 0.01


class Derived(db.Block):
    used: float = 2.0
    squared: float = 3.0
    shifted: float = 4.0
    idle: float = 5.0
    u = db.Input()
    y = db.Output()

    def prepare(self):
        self._gain, self._offset = self.squared**2 / self.used, self.shifted + 1

    def output(self, u):
        return self._gain * u + self._offset + self.used


@needs_gcc
def test_only_parameters_that_the_code_can_follow_are_offered(tmp_path):
    export_c(Derived(), tmp_path, period=1e-3)
    header = (tmp_path / "estimator.h").read_text()
    assert re.findall(r"_real (\w+);", header) == ["u", "y", "used", "squared", "unused"]
    assert "parameters: shifted" in header
    changed = load_c(tmp_path, parameters={"used": -7.0, "squared": 0.5})
    assert_close(response(changed), response(Derived(-7.0, 0.5)))
    with pytest.raises(db.ParameterError, match="no member 'shifted'"):
        load_c(tmp_path, parameters={"shifted": 1.0})
    with pytest.raises(db.ParameterError, match="shape"):
        load_c(tmp_path, parameters={"used": [1.0, 2.0]})


@needs_gcc
@pytest.mark.parametrize("seed", range(4))
def test_random_multirate_diagrams(seed, tmp_path):
    random = np.random.default_rng(seed)
    d = db.Diagram("random", period=1e-3)
    sources = [d.input("u"), d.add("ramp", blocks.Ramp(20.0, 0.011)).y]
    for n in range(6):
        ticks = int(random.integers(1, 5))
        clock = {"period": ticks * 1e-3, "tick_offset": int(random.integers(0, 4)) * 1e-3}
        part = [blocks.PI(0.5, 40.0, 3.0), blocks.Delay(2, 0.3), blocks.LowPass(30.0), blocks.ZeroOrderHold()][
            (n + seed) % 4
        ]
        mixed, node = d.add(f"sum{n}", blocks.Sum("+-")), d.add(f"b{n}", part.replace(**clock))
        d.connect(sources[-1], mixed.u1)
        d.connect(sources[random.integers(len(sources) - 1) if n else 0], mixed.u2)
        d.connect(mixed.y, node.u)
        sources.append(node.y)
    d.connect(sources[-1], d.add("last", blocks.ZeroOrderHold()).u)
    d.output("y", "last.y")
    export_c(d, tmp_path)
    assert_passes(tmp_path, "-O2")
    assert_close(response(load_c(tmp_path)), response(d))


@db.block
def Everything(u):
    v = 0.4 * np.tanh(u)
    unary = (np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh, np.arcsinh, np.arctanh, np.exp)
    unary += (np.expm1, np.log1p, np.sign, np.floor, np.ceil, np.rint, np.abs, np.square, np.isnan, np.isfinite)
    binary = (np.arctan2, np.hypot, np.fmod, np.copysign, np.fmin, np.fmax, np.maximum, np.logical_or, np.not_equal)
    rest = [np.sqrt(v + 1), np.log(v + 1), np.arccosh(v + 2), (v + 1) ** 2.5, 1 / (v + 1), 2 * v, -v, 1e-7 * v]
    return np.stack([*(f(v) for f in unary), *(f(v, 0.7) for f in binary), *rest])


@needs_gcc
@pytest.mark.parametrize("float32", [False, True])
def test_every_operation_compiles_in_its_own_precision(float32, tmp_path):
    export_c(Everything(), tmp_path, period=1e-3, float32=float32)
    assert_passes(tmp_path)


@needs_gcc
def test_an_edge_on_a_tick_keeps_its_step_in_single_precision(tmp_path):
    export_c(blocks.Pulse(30.0), tmp_path, period=PERIOD, float32=True)
    assert_passes(tmp_path)


@needs_gcc
def test_a_saturated_controller_matches_the_simulation(motor, tmp_path):
    export_c(studies.controller(motor, studies.FieldOrientation(speed_period=1e-3)), tmp_path)
    assert_passes(tmp_path)


@needs_gcc
def test_an_output_that_stays_near_zero_passes_in_single_precision(motor, tmp_path):
    result = studies.sensorless_drive(motor, "ekf6", reference=blocks.Step(0.1, 50.0)).run(0.2)
    vectors = {"voltage": result["controller.voltage"], "current": result["clarke.y"]}
    export_c(estimators.EKF6(motor), tmp_path, period=PERIOD, float32=True, vectors=vectors)
    assert_passes(tmp_path)


@needs_gcc
def test_awkward_names_are_made_safe(tmp_path):
    d = db.Diagram("*/ a??/\n#error \\", period=1e-3)
    names = ["a-b", "a b", "a_b", "int", "NAN", "2nd", "ω", "速度", "*/", "scheduler", 'x"%s']
    for name in names:
        node = d.add(name, blocks.PI(1.0 + len(d.blocks), 2.0, period=2e-3))
        d.connect(d.input(name), node.u)
        d.output(name, node.y)
    paths = export_c(d, tmp_path, name="../7 of/ω")
    assert [path.name for path in paths[:2]] == ["n7_of_omega.h", "n7_of_omega.c"]
    assert_passes(tmp_path)
    assert dir(db.Diagram().add("c", load_c(tmp_path))) == sorted(names)
    with pytest.raises(db.FileError, match="would overwrite the export"):
        export_c(d, tmp_path, name="7 of omega")


def test_identifiers_never_collide():
    random = np.random.default_rng(0)
    for _ in range(200):
        names = {"".join(random.choice(list("aI_2-é*/?"), random.integers(1, 4))) for _ in range(30)} | {"a_2"}
        found = identifiers(names)
        assert len(set(found.values())) == len(names) and found["a_2"] == "a_2"
        assert all(re.fullmatch("[A-Za-z][A-Za-z0-9_]*", word) for word in found.values())
        assert not re.search(r"\*/|/\*|\?\?", comment("".join(names)))


@db.block
def Branching(u):
    return u if u > 0 else 0.0


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (lambda m: blocks.InductionMachine(m), "'InductionMachine': it is continuous"),
        (lambda m: chain(blocks.ZeroOrderHold(period=1e-3), blocks.Integrator()), "'b1': it is continuous"),
        (lambda m: chain(chain(Branching()), period=1e-3), r"'b0\.b0': it cannot be traced.*np\.where"),
        (lambda m: blocks.Sensor(noise=0.1), "'Sensor': it takes noise"),
        (lambda m: chain(blocks.Delay(period=1.5e-3)), "whole number"),
        (lambda m: "ekf6", "Give a block"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(part, message, motor, tmp_path):
    with pytest.raises(db.DriveblocksError, match=message):
        export_c(part(motor), tmp_path / "c", period=1e-3)
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": None}, "no sample period"),
        ({"period": -1}, "positive"),
        ({"name": " "}, "not empty"),
        ({"outputs": ["z"]}, "no output 'z'"),
        ({"vectors": {"v": [1.0]}}, "one for each input"),
        ({"vectors": {"u": "text"}}, "one row for each step"),
        ({"vectors": {"u": [1.0, np.inf, 1.0]}}, "self-test"),
    ],
)
def test_bad_options(options, message, tmp_path):
    with pytest.raises(db.ParameterError, match=message):
        export_c(blocks.Delay(), tmp_path, **{"period": 1e-3} | options)


def test_widths_come_from_the_wiring_or_the_vectors(tmp_path):
    export_c(chain(blocks.ZeroOrderHold(), blocks.Clarke(), period=1e-3), tmp_path)
    assert "u[3]" in (tmp_path / "estimator.h").read_text()
    export_c(blocks.Delay(), tmp_path, period=1e-3, vectors={"u": np.ones((5, 2, 4))})
    assert "y[2][4]" in (tmp_path / "estimator.h").read_text()


def test_a_number_beyond_single_precision_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="1e\\+300 is beyond single precision"):
        export_c(blocks.PI(1.0, 1.0, 1e300), tmp_path, period=1e-3, float32=True)
    with warnings.catch_warnings(action="error"):
        export_c(blocks.PI(1.0, 1.0, 1e300), tmp_path, period=1e-3)


def test_the_users_own_files_are_never_overwritten(tmp_path, capsys):
    (tmp_path / "Makefile").write_text("mine")
    words = ["export", "ekf6", "--motor", "alonge-750w", "--period", "1e-4", "--out"]
    assert main([*words, str(tmp_path)]) == main([*words, str(tmp_path / "Makefile" / "c")]) == 1
    assert main([*words, str(tmp_path / "c"), "--delay", "1"]) == 1
    assert re.search("(?s)not from an export.*is a file.*--delay does not apply", capsys.readouterr().err)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@needs_gcc
def test_a_stored_export_still_loads():
    assert_close(response(load_c(SAMPLE)), response(blocks.PI(2.0, 30.0)))


@needs_gcc
@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("pi.json", '"format": 1', '"format": 2', "later driveblocks"),
        ("pi.json", '"inputs"', '"in', "does not describe"),
        ("pi.json", '"prefix": "pi"', '"prefix": "../pi"', "does not describe"),
        ("pi.json", '"float32": false', '"float32": true', "not those that"),
        ("pi.c", "void pi_step", "vid pi_step", "does not compile"),
    ],
)
def test_a_damaged_export_is_refused(file, old, new, message, tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text((SAMPLE / file).read_text().replace(old, new))
    with pytest.raises(db.FileError, match=message):
        load_c(tmp_path)
