"""FMUs that we did not make, as blocks: one from pythonfmu, and one of FMI 3 written in C."""

import gc
import inspect
import io
import os
import subprocess
import sys
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks.diagrams import load_fmu
from driveblocks.diagrams._export.compiler import build_library, find_compiler
from driveblocks.diagrams._fmi import archive

fmpy = pytest.importorskip("fmpy")
pytestmark = pytest.mark.usefixtures("c_compiler")
DATA = Path(__file__).parents[1] / "data"

FAN = """
from pythonfmu import Fmi2Causality as Causality, Fmi2Slave, Fmi2Variability as Variability, Real


class Fan(Fmi2Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.speed, self.torque, self.drag = 0.0, 0.0, 1e-3
        self.register_variable(Real("speed", causality=Causality.input))
        self.register_variable(Real("torque", causality=Causality.output))
        self.register_variable(Real("drag", causality=Causality.parameter, variability=Variability.tunable))

    def do_step(self, time, step):
        self.torque = self.drag * self.speed * abs(self.speed)
        return True
"""


@pytest.fixture(scope="module")
def fan(tmp_path_factory):
    pythonfmu = pytest.importorskip("pythonfmu")
    if not (Path(pythonfmu.__file__).parent / "resources" / "binaries" / fmpy.platform).is_dir():
        pytest.skip("pythonfmu has no binary for this machine")
    folder = tmp_path_factory.mktemp("fan")
    (folder / "fan_model.py").write_text(FAN)
    command = [sys.executable, "-m", "pythonfmu", "build", "-f", "fan_model.py"]
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    return folder / "Fan.fmu"


@pytest.fixture(scope="module")
def shaft(tmp_path_factory):
    """FMPy wants every function of the standard, so those that the model lacks are added as ones that fail."""
    folder = tmp_path_factory.mktemp("shaft")
    code = (DATA / "fmi3-shaft" / "shaft.c").read_text()
    wanted = [name for name, _ in inspect.getmembers(fmpy.fmi3.FMU3Slave) if name.startswith("fmi3")]
    code += "".join(f"SHOWN int {name}(void) {{ return 3; }}\n" for name in wanted if f"{name}(" not in code)
    (folder / "shaft.c").write_text(code)
    binary = folder / f"shaft{fmpy.sharedLibraryExtension}"
    build_library(find_compiler(), folder / "shaft.c", binary)
    with zipfile.ZipFile(folder / "shaft.fmu", "w", zipfile.ZIP_DEFLATED) as made:
        made.write(DATA / "fmi3-shaft" / "modelDescription.xml", "modelDescription.xml")
        made.write(binary, f"binaries/{fmpy.platform_tuple}/{binary.name}")
    return folder / "shaft.fmu"


def driven(path, torque=2.0, **options):
    d = db.Diagram()
    plant = d.add("plant", load_fmu(path, **{"period": 0.01, "inputs": ["torque"]} | options))
    d.connect(d.add("push", blocks.Constant(torque)).y, plant.torque)
    return d


def changed(path, folder, edit):
    with zipfile.ZipFile(path) as old:
        files = edit({name: old.read(name) for name in old.namelist()})
    with zipfile.ZipFile(folder / "changed.fmu", "w") as new:
        for name, content in files.items():
            entry = zipfile.ZipInfo()
            entry.filename = name  # as it is, backslashes too
            new.writestr(entry, content)
    return folder / "changed.fmu"


def rewritten(old, new):
    def edit(files):
        assert old.encode() in files["modelDescription.xml"]
        return files | {"modelDescription.xml": files["modelDescription.xml"].replace(old.encode(), new.encode())}

    return edit


def test_a_load_from_pythonfmu_closes_the_loop_around_the_estimator(fan, motor):
    class LateFan(db.Block):
        speed = db.Input("speed")
        torque = db.Output("torque")
        last = db.State()

        def output(self, last):
            return last

        def update(self, speed):
            return 2e-3 * speed * abs(speed)

    def run(load):
        drive = studies.sensorless_drive(motor, "ekf6", reference=blocks.Step(0.05, 70.0))
        drive.remove("load")
        drive.add("load", load)
        drive.connect("motor.speed", "load.speed")
        drive.connect("load.torque", "motor.load_torque")
        return drive.run(0.4)

    got, expected = run(load_fmu(fan, period=1e-3, parameters={"drag": 2e-3})), run(LateFan(period=1e-3))
    assert got["load.torque"].values[-1] == pytest.approx(2e-3 * 70**2, rel=0.1)
    for name in ("load.torque", "estimator.speed"):
        assert abs(got[name].values - expected[name].values).max() < 1e-9


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_fmi_3_with_arrays_and_every_type_follows_the_closed_form(shaft, engine):
    values = {"shaft.J": 0.5, "w": 3.0, "ratios": [2.0, -1.0], "teeth": 7, "label": "größe", "locked": False}
    result = driven(shaft, parameters=values).run(1.0, engine=engine)
    speed = result["plant.w"]
    np.testing.assert_allclose(speed.values, 3.0 + 2.0 / 0.5 * speed.t, rtol=1e-12)
    np.testing.assert_allclose(result["plant.geared"].values, np.outer(speed.values, [2.0, -1.0]), rtol=1e-6)
    assert (speed.unit, result["plant.code"].values[0]) == ("rad/s", 7 + len("größe".encode()))
    assert not driven(shaft, parameters={"locked": True}).run(0.1)["plant.w"].values.any()


def test_it_takes_its_period_and_offset_like_any_sampled_block(shaft):
    d = driven(shaft, period=None, outputs=["time", "w"])
    d.set("push.period", 0.25)
    assert d.run(1.0)["plant.time"].values.tolist() == [0, 0.25, 0.5, 0.75, 1]
    d.set("plant.period", 0.25)
    d.set("plant.tick_offset", 0.125)
    assert d.run(0.7)["plant.time"].values.tolist() == [0.125, 0.375, 0.625]


def test_ports_can_be_chosen_renamed_and_joined(shaft):
    d = driven(shaft, outputs={"both": ["w", "geared"], "echo": "seen"})
    assert d.run(0.5)["plant.both"].values[-1] == pytest.approx([1.0, 1.0, 2.0])
    assert d.run(0.02)["plant.echo"].values.tolist() == [0, 2, 2]
    assert driven(shaft, feedthrough=["torque"]).run(0.02)["plant.seen"].values.tolist() == [2, 2, 2]


def test_a_unit_that_is_not_ours_cannot_be_wired_to_ours(shaft, tmp_path):
    d = db.Diagram()
    plant = d.add("plant", load_fmu(changed(shaft, tmp_path, rewritten('unit="rad/s"', 'unit="rpm"')), period=0.1))
    with pytest.raises(db.DiagramError, match="a value in rpm, but speed is needed"):
        d.connect(plant.w, d.add("model", db.estimators.create("current-model", db.Motor.load("yin-1100w"))).speed)


def test_each_run_thread_and_block_has_a_fresh_instance_though_the_fmu_uses_globals(shaft):
    d = driven(shaft)
    d.connect("push.y", d.add("twin", d.blocks["plant"].replace(**{"shaft.J": 2.0})).torque)
    home = os.getcwd()
    with ThreadPoolExecutor(4) as pool:
        results = [d.run(2.0), d.run(2.0), *pool.map(lambda _: d.run(2.0), range(8))]
    for result in results:
        assert (result["plant.w"].values[-1], result["twin.w"].values[-1]) == pytest.approx((4.0, 2.0))
    assert os.getcwd() == home


def test_a_sweep_varies_its_parameters(shaft):
    found = studies.sweep(
        driven(shaft),
        {"plant.shaft.J": [1.0, 2.0, 4.0]},
        stop=1.0,
        metrics={"w": lambda result: result["plant.w"].values[-1]},
        workers=2,
    )
    assert list(found["w"]) == pytest.approx([2.0, 1.0, 0.5])


def test_it_runs_in_another_process_without_its_file(shaft, tmp_path):
    copy = changed(shaft, tmp_path, dict)
    sent = cloudpickle.dumps(driven(copy, parameters={"shaft.J": 4.0}))
    copy.unlink()
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).run(1.0)['plant.w'].values[-1])"
    assert float(subprocess.check_output([sys.executable, "-c", code], input=sent)) == pytest.approx(0.5)


def test_nothing_is_left_on_the_disk(shaft, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = driven(shaft).run(0.1)
    with pytest.raises(db.SimulationError):
        driven(shaft, torque=1e6).run(0.1)
    gc.collect()
    assert len(result["plant.w"]) == 11 and not list(tmp_path.iterdir())


def test_what_the_fmu_says_reaches_the_user(shaft):
    with pytest.warns(UserWarning, match="shaft.fmu: the shaft is creaking") as heard:
        driven(shaft, torque=2e3).run(0.5)
    assert sum("creaking" in str(each.message) for each in heard) == 10
    with pytest.raises(db.SimulationError, match="'plant'.*t = 0.01 s.*fmi3DoStep failed.*the shaft broke"):
        driven(shaft, torque=1e6).run(1.0)
    driven(shaft, period=1.0).run(100.0)  # it is never stepped past the end of the run
    with pytest.raises(db.SimulationError, match="ended its simulation at t = 101 s") as ended:
        driven(shaft, period=1.0).run(200.0)
    assert ended.value.result["plant.w"].values[-1] == 200


def test_a_whole_number_input_refuses_a_fraction(shaft):
    d = driven(shaft, inputs={"torque": "teeth"}, torque=2.5)
    with pytest.raises(db.SimulationError, match="'teeth' of shaft.fmu takes whole numbers.*not 2.5"):
        d.run(0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": {"shaft.j": 1.0}}, "Did you mean 'shaft.J'"),
        ({"parameters": {"shaft.J": "heavy"}}, "J must be a number"),
        ({"parameters": {"ratios": [1.0]}}, r"ratios must have the shape \(2,\)"),
        ({"parameters": {"torque": 1.0}}, "no parameter 'torque'"),
        ({"parameters": [1.0]}, "takes a dict"),
        ({"inputs": ["w"]}, "no input 'w'"),
        ({"inputs": {"a": "torque", "b": "torque"}}, "two ports"),
        ({"outputs": {"t": "w"}}, "cannot be named 't'"),
        ({"outputs": {"y": []}}, "no variables"),
        ({"outputs": [3]}, "takes names"),
        ({"feedthrough": ["torq"]}, "Did you mean 'torque'"),
        ({"period": -1.0}, "period must be positive"),
    ],
)
def test_a_bad_option_is_named(shaft, options, words):
    with pytest.raises(db.ParameterError, match=words):
        load_fmu(shaft, **options)


def without_binary(files):
    return {name.replace(fmpy.platform_tuple, "riscv64-linux"): content for name, content in files.items()}


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        *(
            (lambda files, name=name: files | {name: b"x"}, "leaves its folder")
            for name in ("../out.txt", "resources/../../out.txt", "/out.txt", "..\\out.txt", "C:/out.txt")
        ),
        (without_binary, "no binary for this machine.*has binaries for riscv64-linux only"),
        (lambda files: {n: c if n.endswith("xml") else b"text" for n, c in files.items()}, "Cannot load binaries/"),
        (lambda files: {f"inner/{n}": c for n, c in files.items()}, "no modelDescription.xml at its top"),
        (lambda files: files | {"modelDescription.xml": b"<fmiModel"}, "modelDescription.xml in .* cannot be read"),
        (lambda files: files | {"modelDescription.xml": b"<html/>"}, "modelDescription.xml in .* cannot be read"),
        (lambda files: files | {"binaries": b"a file in a folder's place"}, "Cannot unpack"),
        (rewritten("<CoSimulation", "<ModelExchange"), "not for co-simulation"),
        (rewritten('modelIdentifier="shaft"', 'modelIdentifier="../shaft"'), "no usable modelIdentifier"),
        (rewritten('start="1 2"', 'start="1 two"'), "has a bad value"),
    ],
)
def test_a_bad_fmu_gets_a_clear_error_and_leaves_nothing(shaft, tmp_path, monkeypatch, edit, words):
    path = changed(shaft, tmp_path, edit)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    home = os.getcwd()
    with pytest.raises(db.FileError, match=words):
        load_fmu(path)
    assert list(tmp_path.iterdir()) == [path] and os.getcwd() == home


def test_a_damaged_archive_gets_a_clear_error(shaft, tmp_path):
    whole, random, path = shaft.read_bytes(), np.random.default_rng(0), tmp_path / "damaged.fmu"
    for size in (0, 10, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(db.FileError, match="damaged.fmu is damaged"):
            load_fmu(path)
    refused = 0
    for place in [*random.integers(0, len(whole), 60), *range(len(whole) - 170, len(whole))]:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        try:
            found = archive.read_archive(path)[0]
            found.binary()
        except db.FileError:
            refused += 1
        else:  # only a date or the like was hit
            got, meant = (zipfile.ZipFile(io.BytesIO(content)) for content in (found.content, whole))
            assert all(got.read(name) == meant.read(name) for name in meant.namelist())
    assert refused > 100
    for missing, words in ((tmp_path / "none.fmu", "Cannot read"), (tmp_path, "is a folder")):
        with pytest.raises(db.FileError, match=words):
            load_fmu(missing)


def test_an_archive_that_unpacks_to_too_much_is_refused(shaft, monkeypatch):
    monkeypatch.setattr(archive, "_LARGEST_UNPACKED", 1000)
    with pytest.raises(db.FileError, match="unpacks to over"):
        load_fmu(shaft)


def test_backslashes_in_the_archive_are_taken_as_folders(shaft, tmp_path):
    path = changed(shaft, tmp_path, lambda files: {name.replace("/", "\\"): c for name, c in files.items()})
    assert driven(path).run(1.0)["plant.w"].values[-1] == pytest.approx(2.0)


def test_an_fmu_of_format_1_loads_with_its_typed_ports(tmp_path):
    path = tmp_path / "pi.fmu"
    path.write_bytes((DATA / "fmu-1.fmu").read_bytes())
    sources = fmpy.extract(path, tmp_path / "unpacked") / "sources"
    binary = tmp_path / f"pi{fmpy.sharedLibraryExtension}"
    build_library(find_compiler(), sources / "pi-fmu.c", binary, options=["-Istandard"])
    with zipfile.ZipFile(path, "a") as made:
        made.write(binary, f"binaries/{fmpy.platform}/{binary.name}")
    d = db.Diagram()
    d.connect(d.add("one", blocks.Constant(1.0)).y, d.add("pi", load_fmu(path)).error)
    torque = d.run(0.02)["pi.torque"]
    assert torque.unit == "N m" and torque.values == pytest.approx([2.0, 2.3, 2.6])
    with pytest.raises(db.FileError, match="later driveblocks"):
        load_fmu(changed(path, tmp_path, rewritten('format="1"', 'format="2"')))


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_started_runs_go_their_own_ways_and_take_changes_as_they_go(shaft, engine):
    d = driven(shaft)
    run, other = d.start(engine=engine), d.start(engine=engine)
    run.advance(1.0)
    other.advance(0.5)
    assert run["plant.w"] == pytest.approx(2.0)
    run.set("plant.shaft.J", 4.0)
    run.advance(2.0)
    assert (run["plant.w"], other["plant.w"]) == pytest.approx((2.5, 1.0))
    run.set("push.value", 0.0)  # the FMU has already been given the input for one more step
    run.advance(3.0)
    assert run["plant.w"] == pytest.approx(2.505)
    run.set("plant.ratios", [3.0, 4.0])
    with pytest.raises(db.SimulationError, match="takes 'ratios' only at the start"):
        run.advance(4.0)


def test_a_run_with_an_fmu_is_neither_copied_nor_begun_from(shaft):
    d = driven(shaft)
    run = d.start()
    run.advance(1.0)
    with pytest.raises(db.DiagramError, match="cannot be copied: block 'plant'"):
        run.copy()
    with pytest.raises(db.DriveblocksError, match="only go on, tick by tick, in the run that started it"):
        d.run(2.0, begin=run)
    run.advance(2.0)
    assert run["plant.w"] == pytest.approx(4.0)
