"""Exported FMUs, checked and run by FMPy."""

import shutil
import struct
import subprocess
import zipfile

import numpy as np
import pytest

import driveblocks as db
from driveblocks import blocks, estimators, studies
from driveblocks._cli import main
from driveblocks.diagrams import export_fmu, load_fmu
from driveblocks.diagrams._export import compiler
from driveblocks.diagrams._fmi import binaries, units

fmpy = pytest.importorskip("fmpy")
from fmpy.fmi1 import FMICallException  # noqa: E402
from fmpy.validation import validate_fmu  # noqa: E402

pytestmark = pytest.mark.usefixtures("c_compiler")
PERIOD = 250e-6


class Tally(db.Block):
    """Gives the sum of its inputs so far, this tick's included."""

    gain: float = db.parameter(default=1.0, above=0, at_most=100, unit="V/A", doc="What <each> input & all is worth.")
    first: float = 0.0
    u = db.Input("current")
    y = db.Output("voltage")
    total = db.State("first")

    def step(self, u, total):
        return {"y": total + self.gain * u, "total": total + self.gain * u}


class IdleAtFirst(db.Block):
    """A drive with a delay starts with no voltage, where an FMU has its first outputs from the initialisation."""

    until: float
    u = db.Input()
    y = db.Output()
    sampled = True

    def output(self, u, t):
        return np.where(t < self.until, 0.5, u)


@pytest.fixture(scope="module")
def tally(tmp_path_factory):
    return export_fmu(Tally(period=0.1), tmp_path_factory.mktemp("tally"), name="tally")


@pytest.fixture(scope="module")
def drive(motor):
    noisy = blocks.Sensor(noise=0.01)
    control = studies.FieldOrientation(speed_period=1e-3)
    return studies.sensorless_drive(motor, control=control, reference=blocks.Step(0.05, 60.0), current_sensor=noisy)


@pytest.fixture(scope="module")
def estimator(drive, tmp_path_factory):
    return export_fmu(drive.blocks["estimator"], tmp_path_factory.mktemp("estimator"))


class Slave:
    """FMPy's instance, by the names of the variables."""

    def __init__(self, path, folder):
        self.model = fmpy.read_model_description(path)
        self.fmu = fmpy.instantiate_fmu(fmpy.extract(path, folder), self.model)
        self.references = {variable.name: variable.valueReference for variable in self.model.modelVariables}

    def start(self, time=0.0, **values):
        self.fmu.setupExperiment(startTime=time)
        self.fmu.enterInitializationMode()
        self.set(**values)
        self.fmu.exitInitializationMode()
        self.time = time
        return self

    def set(self, **values):
        for name, value in values.items():
            self.fmu.setReal([self.references[name]], [value])

    def get(self, name="y"):
        return self.fmu.getReal([self.references[name]])[0]

    def step(self, length=0.1, **values):
        self.set(**values)
        self.fmu.doStep(self.time, length)
        self.time += length
        return self.get()


@pytest.fixture
def slave(tally, tmp_path):
    made = Slave(tally, tmp_path)
    yield made
    made.fmu.freeInstance()


def test_fmpy_finds_no_problem_and_reads_units_and_descriptions(estimator, tally):
    assert validate_fmu(str(estimator)) == validate_fmu(str(tally)) == []
    model = fmpy.read_model_description(estimator)
    variables = {variable.name: variable for variable in model.modelVariables}
    wanted = {"voltage[1]": "V", "current[2]": "A", "speed": "rad/s", "flux[1]": "Wb", "motor.Rs": "Ohm"}
    assert {name: variables[name].unit for name in wanted} == wanted
    assert all(variable.description for variable in variables.values())
    assert "beta" in variables["current[2]"].description
    assert (variables["motor.Rr"].causality, variables["motor.Rr"].variability) == ("parameter", "tunable")
    assert float(model.defaultExperiment.stepSize) == PERIOD
    assert "c-code" in fmpy.supported_platforms(estimator)
    own = {variable.name: variable for variable in fmpy.read_model_description(tally).modelVariables}
    assert (own["gain"].description, own["gain"].min, own["gain"].max) == (
        "What <each> input & all is worth",
        "0.0",
        "100.0",
    )
    assert own["first"].variability == "fixed"


def test_run_by_fmpy_the_estimator_matches_the_simulation(drive, estimator):
    result = drive.run(0.4)
    fed = {"voltage": result["controller.voltage"], "current": result["clarke.y"]}
    columns = {f"{port}[{n + 1}]": signal.values[:, n] for port, signal in fed.items() for n in range(2)}
    table = np.rec.fromarrays([fed["current"].t, *columns.values()], names=["time", *columns])
    rows = fmpy.simulate_fmu(estimator, stop_time=0.4, output_interval=PERIOD, input=table)
    rows = rows[1:]  # a row has the outputs of the tick before its time
    assert result["estimator.speed"].values.max() > 50
    assert abs(rows["speed"] - result["estimator.speed"].values[:-1]).max() < 1e-9
    assert abs(rows["flux[2]"] - result["estimator.flux"].values[:-1, 1]).max() < 1e-9


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_imported_again_controller_and_estimator_close_the_loop_as_their_diagram_did(
    drive, estimator, tmp_path, engine
):
    stop = 0.3 if engine == "compiled" else 0.06
    again = drive.copy()
    again.replace("controller", load_fmu(export_fmu(drive.blocks["controller"], tmp_path / "foc.fmu")))
    again.replace("estimator", load_fmu(estimator))
    expected, got = (each.run(stop, engine=engine) for each in (drive, again))
    assert expected["motor.speed"].values.max() > 1
    for name in ("motor.speed", "motor.current", "estimator.speed"):
        assert abs(got[name].values - expected[name].values).max() < 1e-9
    assert (got["estimator.flux"].frame, got["estimator.flux"].unit) == ("alpha-beta", "Wb")


@pytest.mark.parametrize("delay", [0, 1])
def test_the_commands_whole_controller_closes_the_loop_as_the_drive_does(motor, tmp_path, capsys, delay):
    """With no feed-through its outputs are a step late, as they are in most tools."""
    words = ["controller", "--estimator", "ekf6", "--motor", "motulator-2200w", "--period", "250e-6", "--name", "foc"]
    assert not main(["export", *words, "--delay", str(delay), "--fmu", "--out", str(tmp_path / "new")])
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["foc.fmu"]
    assert validate_fmu(capsys.readouterr().out.strip()) == []
    drive = studies.sensorless_drive(motor, "ekf6", reference=blocks.Step(0.05, 60.0), delay=delay)
    with pytest.raises(db.ParameterError, match="all these, or none"):
        load_fmu(tmp_path / "new" / "foc.fmu", feedthrough=["current"])
    d = db.Diagram()
    foc = d.add("foc", load_fmu(tmp_path / "new" / "foc.fmu", feedthrough=[] if delay else None))
    plant = {name: d.add(name, drive.blocks[name]) for name in ("reference", "inverter", "motor", "load", "sensor")}
    d.connect(plant["reference"].y, foc.speed_reference)
    d.connect(foc.duty, d.add("gate", IdleAtFirst(delay * PERIOD / 2)).u)
    d.connect("gate.y", plant["inverter"].duty)
    d.connect(plant["inverter"].voltage, plant["motor"].voltage)
    d.connect(plant["load"].y, plant["motor"].load_torque)
    d.connect(plant["motor"].current, plant["sensor"].u)
    d.connect(plant["sensor"].y, foc.current)
    expected = drive.run(0.3)["motor.speed"].values
    assert expected.max() > 50
    assert abs(d.run(0.3)["motor.speed"].values - expected).max() < 1e-9


def test_outputs_are_those_of_the_last_tick_or_of_the_one_that_inputs_were_just_set_for(slave):
    assert slave.start(u=1.0, first=10.0).get() == 11
    assert slave.step() == 11
    slave.set(gain=2.0)
    assert slave.get() == 11
    for u in (5.0, 2.0):  # asking changes nothing
        slave.set(u=u)
        assert slave.get() == 11 + 2 * u
    assert slave.step() == 15


@pytest.mark.parametrize("start", [0.0, 1e4 + 0.037])
@pytest.mark.parametrize(("tenths", "warns"), [(10, False), (5, False), (2, False), (30, True), (7, True), (25, True)])
def test_any_step_runs_the_ticks_in_it_on_held_inputs(slave, capsys, start, tenths, warns):
    slave.start(start)
    steps = np.arange(600)
    got = [slave.step(tenths * 0.01, u=float(n)) for n in steps]
    step_of_tick = np.arange(0, len(steps) * tenths, 10) // tenths
    assert got == [step_of_tick[step_of_tick <= n].sum() for n in steps]
    assert capsys.readouterr().out.count("[WARNING] A tick fell inside the step") == warns


def test_a_period_typed_with_few_digits_still_gives_one_tick_a_step(slave):
    slave.start(u=1.0)
    assert [slave.step(0.099999) for _ in range(3000)] == list(range(1, 3001))


def test_instances_are_apart_and_a_saved_state_comes_back(slave, tally, tmp_path):
    slave.start(u=1.0, gain=3.0).step()
    saved = slave.fmu.getFMUstate()
    data = slave.fmu.serializeFMUstate(saved)
    assert slave.step(u=10.0, gain=1.0) == 13

    other = Slave.__new__(Slave)  # of the very same library
    vars(other).update(vars(slave), fmu=fmpy.instantiate_fmu(tmp_path, slave.model))
    assert other.start().step(u=7.0) == 7
    assert slave.step() == 23

    restored = other.fmu.deSerializeFMUstate(data)
    for each, state in ((slave, saved), (other, restored)):
        each.fmu.setFMUstate(state)
        each.fmu.freeFMUstate(state)
        each.time = 0.1
        assert (each.get(), each.step()) == (3, 6)
    with pytest.raises(FMICallException):
        other.fmu.deSerializeFMUstate(bytes(len(data)))
    other.fmu.reset()
    assert other.start().step(u=1.0) == 1
    other.fmu.freeInstance()


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"gain": 0.0}, "gain must be above 0"),
        ({"gain": 101.0}, "to 100, not 101"),
        ({"gain": np.nan}, "gain must be from"),
        ({"first": 1.0}, "first acts only at the start"),
        ({"y": 1.0}, "y is an output"),
    ],
)
def test_a_bad_value_is_refused_by_name(slave, capsys, values, words):
    slave.start()
    with pytest.raises(FMICallException):
        slave.set(**values)
    assert words in capsys.readouterr().out
    assert slave.step(u=2.0) == 2


def test_calls_out_of_order_are_refused_and_an_output_that_is_not_finite_is_told_of(slave, capsys):
    with pytest.raises(FMICallException):
        slave.fmu.doStep(0.0, 0.1)
    slave.start()
    for time, step in ((5.0, 0.1), (0.0, -0.1), (0.0, np.inf), (0.0, np.nan), (np.nan, 0.1)):
        with pytest.raises(FMICallException):
            slave.fmu.doStep(time, step)
    with pytest.raises(FMICallException):
        slave.fmu.getReal([99])
    slave.step(u=np.inf)
    assert "y is not finite" in capsys.readouterr().out


def test_a_changed_parameter_acts_as_in_the_simulation(motor, tmp_path):
    drive = studies.sensorless_drive(motor, estimators.MRAS(motor), reference=blocks.Step(0.05, 60.0))
    again = drive.copy()
    again.replace("estimator", load_fmu(export_fmu(drive.blocks["estimator"], tmp_path)))
    before = drive.run(0.2)["motor.speed"].values
    for each in (drive, again):
        each.set("estimator.motor.Rs", 3.0)
    expected, got = (each.run(0.2)["motor.speed"].values for each in (drive, again))
    assert abs(got - expected).max() < 1e-9 < 1e-3 < abs(got - before).max()


def test_odd_names_several_rates_and_single_precision(tmp_path):
    part = db.Diagram('<a & "b">\x01', period=1e-3)
    late = part.add("ω gain", blocks.Delay(period=2e-3))
    part.connect(part.input("y"), late.u)
    mix = part.add("y", blocks.Gain([[1.0, 2.0], [3.0, 4.5]]))
    part.connect(late.y, mix.u)
    part.output("y", mix.y)
    part.output("late-one", late.y)
    path = export_fmu(part, tmp_path, name="my <part>", float32=True, vectors={"y": np.ones((3, 2))})
    assert validate_fmu(str(path)) == []
    names = {variable.name for variable in fmpy.read_model_description(path).modelVariables}
    assert {"y_in[2]", "y[1]", "late_one[1]", "y_parameter.gain[2,1]"} <= names

    def response(block):
        d = db.Diagram()
        d.connect(d.add("wave", blocks.Sine([1.0, 2.0], 30.0, period=1e-3)).y, d.add("part", block).y)
        return d.run(0.02)["part.y"].at(np.arange(20) * 1e-3)

    np.testing.assert_allclose(response(load_fmu(path)), response(part), atol=1e-5)


def test_a_part_with_no_inputs_is_not_late(tmp_path):
    d = db.Diagram()
    d.add("ours", wave := blocks.Sine(2.0, 30.0, period=1e-3))
    d.add("again", load_fmu(export_fmu(wave, tmp_path)))
    result = d.run(0.02)
    np.testing.assert_allclose(result["again.y"].values, result["ours.y"].values, atol=1e-12)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize("float32", [False, True])
def test_the_sources_build_by_themselves_without_a_warning(tmp_path, float32):
    path = export_fmu(Tally(period=0.1), tmp_path, float32=float32, platforms=[])
    assert fmpy.supported_platforms(path) == ["c-code"]
    sources = fmpy.read_model_description(path).buildConfigurations[0].sourceFileSets[0].sourceFiles
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion", "-Wconversion", "-Wshadow"]
    folder = fmpy.extract(path, tmp_path / "unpacked") / "sources"
    subprocess.run(["gcc", *strict, "-Istandard", "-c", *sources], cwd=folder, check=True)


def test_zig_builds_for_both_kinds_of_mac(tmp_path):
    pytest.importorskip("ziglang")
    path = export_fmu(Tally(period=0.1), tmp_path, platforms="macos")
    binary = zipfile.ZipFile(path).read("binaries/darwin64/estimator.dylib")
    assert struct.unpack_from(">II", binary) == (0xCAFEBABE, 2)
    for entry, processor in ((8, 0x01000007), (28, 0x0100000C)):  # x86-64 and arm64
        stated, _, offset, size, _ = struct.unpack_from(">5I", binary, entry)
        assert struct.unpack_from("<II", binary, offset) == (0xFEEDFACF, processor) and stated == processor
        assert b"_fmi2DoStep" in binary[offset : offset + size]


def test_an_export_replaces_only_an_export(tmp_path):
    def write(gain):
        return export_fmu(Tally(gain, period=0.1), tmp_path, platforms=[]).read_bytes()

    assert write(1.0) == write(1.0) != write(2.0)
    for content in (b"my notes", b"PK\x05\x06" + bytes(18)):
        (tmp_path / "estimator.fmu").write_bytes(content)
        with pytest.raises(db.FileError, match="not from an export"):
            write(1.0)
        assert (tmp_path / "estimator.fmu").read_bytes() == content


def test_what_is_missing_or_wrong_is_named_and_nothing_is_written(tmp_path, monkeypatch, capsys):
    part, folder = Tally(period=0.1), tmp_path / "out"
    with pytest.raises(db.ParameterError, match="Did you mean 'windows'"):
        export_fmu(part, folder, platforms=["window"])
    with pytest.raises(db.DiagramError, match="continuous"):
        export_fmu(blocks.Integrator(), folder, platforms=[])
    monkeypatch.setattr(binaries, "zig", lambda: None)
    with pytest.raises(db.FileError, match=r"ziglang.*pip install \"driveblocks\[fmi\]\""):
        export_fmu(part, folder, platforms="all")
    words = ["export", "ekf6", "--motor", "motulator-2200w", "--period", "1e-4", "--out", str(folder)]
    assert main([*words, "--platform", "linux"])
    assert "Add --fmu" in capsys.readouterr().err
    monkeypatch.setattr(compiler.importlib.util, "find_spec", lambda *_: None)
    assert main([*words, "--fmu"])
    assert 'pip install "driveblocks[fmi]"' in capsys.readouterr().err
    assert not folder.exists()


@pytest.mark.parametrize(
    ("ours", "theirs", "powers"),
    [
        ("N m", "N.m", {"kg": 1, "m": 2, "s": -2}),
        ("N m/rad", "N.m/rad", {"kg": 1, "m": 2, "s": -2, "rad": -1}),
        ("kg m^2", "kg.m2", {"kg": 1, "m": 2}),
        ("ohm", "Ohm", {"kg": 1, "m": 2, "s": -3, "A": -2}),
        ("V/(A s)", "V/(A.s)", {"kg": 1, "m": 2, "s": -4, "A": -2}),
        ("1/s", "1/s", {"s": -1}),
        ("rpm", "rpm", None),
        ("ms", "ms", None),
    ],
)
def test_units(ours, theirs, powers):
    assert units.spelt_for_fmi(ours) == theirs
    assert units.powers_of(ours) == units.powers_of(theirs) == powers


def test_a_parameter_set_during_a_run_acts_at_the_same_tick_as_in_the_original(tally):
    def history(block):
        d = db.Diagram()
        d.connect(d.add("wave", blocks.Sine(1.0, 0.3, period=0.1)).y, d.add("tally", block).u)
        run = d.start()
        run.advance(0.55)
        run.set("tally.gain", 3.0)
        run.advance(1.0)
        return run.result()["tally.y"].values

    np.testing.assert_allclose(history(load_fmu(tally)), history(Tally(period=0.1)), atol=1e-12)
