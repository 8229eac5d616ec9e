"""Building a Motor, and its file."""

import contextlib
from pathlib import Path

import numpy as np
import pytest

import driveblocks as db
from driveblocks import blocks

TEXT = """pole_pairs = 2
Rs = 3.7
Rr = 2.1
Ls = 0.245
Lr = 0.224
Lm = 0.224
inertia = 0.015

[rated]
voltage = 400  # ± 10%
frequency = 50
"""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Rs": 0}, "Rs must be positive"),
        ({"Rr": -1}, "Rr must be positive"),
        ({"Lm": 0.25}, "Lm\\^2 must be below Ls Lr"),
        ({"pole_pairs": 1.5}, "whole number"),
        ({"pole_pairs": True}, "whole number"),
        ({"inertia": float("inf")}, "finite"),
        ({"rated.speed": 1440}, "rpm"),
        ({"assumed": 3}, "assumed"),
    ],
)
def test_impossible_motors_are_refused(motor, changes, message):
    with pytest.raises(db.ParameterError, match=message):
        motor.replace(**changes)


RATED = blocks.Rated(400, 50, speed=153.0)
PLATE = {"power": 18650, "voltage": 460, "frequency": 60, "rpm": 1765, "power_factor": 0.86}


@pytest.mark.parametrize(
    "build",
    [
        lambda: db.Motor(2, 0.2, 0.15, 0.07, 1e300, 0.066, rated=RATED, second_cage=5),
        lambda: db.Motor.from_reactances(2, 0.2, 0.15, 0.4, 1e300, 20, 50, Rr2=0.9, Xr2=0.2, rated=RATED),
        lambda: db.Motor.from_tests(2, line_resistance=7, no_load=(1e300, 3, 190, 50), locked_rotor=(75, 5, 420, 50)),
        lambda: db.Motor.from_tests(2, line_resistance=1e300, no_load=(400, 3, 190, 50), locked_rotor=(75, 5, 420, 50)),
        lambda: db.Motor.from_nameplate(**PLATE, current=1e300),
        lambda: db.Motor.from_nameplate(**PLATE, efficiency=0.9, starting_torque=1e-300),
    ],
)
def test_values_that_overflow_are_refused(build):
    with pytest.raises(db.ParameterError, match="too large or too small"):
        build()


def test_a_nameplate_that_is_missed_is_warned_of_at_the_callers_line():
    with pytest.warns(UserWarning, match="No double cage") as caught:
        db.Motor.from_nameplate(**PLATE, efficiency=0.9, starting_torque=9, starting_current=3)
    assert caught[0].filename == __file__


def test_the_three_circuits_are_one_motor():
    motor, speeds = db.Motor.load("yin-1100w"), np.linspace(-50, 200, 9)
    for twin in (db.Motor.from_gamma(**motor.to_gamma()), db.Motor.from_inverse_gamma(**motor.to_inverse_gamma())):
        ours, theirs = motor.steady_state(speeds), twin.steady_state(speeds, 380, 50)
        np.testing.assert_allclose([theirs.torque, theirs.current], [ours.torque, ours.current])


def test_standard_tests_give_the_motor_back(motor):
    motor = motor.replace(Rc=1500.0)

    def reading(speed, voltage, frequency):
        point = motor.steady_state(speed, voltage, frequency)
        return voltage, float(point.current), float(point.input_power), frequency

    found = db.Motor.from_tests(
        2, line_resistance=7.4, no_load=reading(50 * np.pi, 400, 50), locked_rotor=reading(0, 60, 15)
    )
    for name in ("Rs", "Rr", "Ls", "Lm", "Rc"):
        assert getattr(found, name) == pytest.approx(getattr(motor, name))
    with pytest.raises(db.ParameterError, match="swapped"):
        db.Motor.from_tests(
            2, line_resistance=7.4, no_load=reading(0, 60, 50), locked_rotor=reading(50 * np.pi, 400, 50)
        )


def test_a_nameplate_motor_meets_its_nameplate_and_says_what_is_assumed():
    motor = db.Motor.from_nameplate(power=18500, voltage=400, current=32.85, frequency=50, rpm=1462, power_factor=0.896)
    point = motor.steady_state(1462 * np.pi / 30)
    assert (point.shaft_power, point.current, point.power_factor) == pytest.approx((18500, 32.85, 0.896))
    assert motor.pole_pairs == 2 and "Rs" in motor.assumed
    assert motor.to_inverse_gamma()["RR"] == pytest.approx(0.167, rel=0.1)  # from the same motor's measured circuit
    with pytest.raises(db.ParameterError, match="nameplate"):
        db.Motor.from_nameplate(power=30000, voltage=400, current=32.85, frequency=50, rpm=1462, power_factor=0.896)


def test_what_needs_missing_data_says_so(motor):
    with pytest.raises(db.ParameterError, match="inertia"):
        blocks.InductionMachine(motor.replace(inertia=None))
    with pytest.raises(db.ParameterError, match="rated voltage"):
        _ = motor.replace(rated=None).base


@pytest.mark.parametrize("name", db.Motor.names())
def test_saving_loses_nothing(name, tmp_path):
    motor = db.Motor.load(name).replace(name='ünï "q"\\\n\x7f😀', Rc=1 / 3)
    motor.save(tmp_path / "m.toml")
    assert repr(db.Motor.load(tmp_path / "m.toml")) == repr(motor)
    assert db.Motor.load(tmp_path / "m.toml") == motor != motor.replace(**{"rated.voltage": 1})


def test_a_format_1_file_opens_whole():
    motor = db.Motor.load(Path(__file__).parents[1] / "data/motor-format-1.toml")
    assert repr(motor) == repr(
        db.Motor(
            *(3, 0.5, 0.4, 0.11, 0.12, 0.1, 0.2, blocks.Rated(460, 60, 12, 60, 120, 7200)),
            viscous_friction=0.01,
            coulomb_friction=0.3,
            Rc=900,
            saturation_flux=1.2,
            saturation_exponent=6,
            name="pump",
            assumed=("inertia",),
        )
    )


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")),
        TEXT.upper().encode(),
        TEXT.replace(" = ", "\xa0=\xa0").encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_files_as_editors_save_them(data, tmp_path):
    (tmp_path / "m.toml").write_bytes(data)
    motor = db.Motor.load(tmp_path / "m.toml")
    assert (motor.Rs, motor.Lm, motor.rated.voltage) == (3.7, 0.224, 400)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("inertia", "inertai"), "unknown key 'inertai'. Did you mean 'inertia'"),
        (TEXT.replace("3.7", "3,7"), "line 2.*Rs = 3,7.*decimal point"),
        (TEXT.replace("3.7", '"3.7"'), "Rs must be a number"),
        (TEXT.replace("3.7", "1" + "0" * 400), "Rs must be"),
        (TEXT.replace("Rr = 2.1\n", ""), "lacks Rr"),
        (TEXT + "inertia = 2\n", r"Move it above the line \[rated\]"),
        ("RS = 1\n" + TEXT, "twice"),
        ("format = 3\n" + TEXT, "Upgrade"),
        ("", "lacks pole_pairs"),
    ],
)
def test_a_faulty_file_is_explained(text, message, tmp_path):
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    with pytest.raises(db.FileError, match=f"m.toml.*{message}"):
        db.Motor.load(tmp_path / "m.toml")


def test_an_unknown_name_or_a_folder_is_explained(tmp_path):
    with pytest.raises(db.FileError, match="Did you mean 'alonge-750w'"):
        db.Motor.load("alonge-750")
    with pytest.raises(db.FileError, match="Cannot read"):
        db.Motor.load(tmp_path)


def test_damage_gives_the_written_values_or_a_clear_error(tmp_path):
    random, path, loaded = np.random.default_rng(0), tmp_path / "m.toml", 0
    for _ in range(400):
        data = bytearray(TEXT.encode())
        at = int(random.integers(len(data)))
        data[at : at + int(random.integers(3))] = random.bytes(int(random.integers(3)))
        path.write_bytes(data)
        with contextlib.suppress(db.FileError):
            motor = db.Motor.load(path)
            loaded += 1
            for line in data.decode("latin-1").replace("\r", "\n").split("\n"):
                name, _, value = (part.strip() for part in line.partition("#")[0].partition("="))
                if name in ("Rs", "Rr", "Ls", "Lr", "Lm"):
                    assert getattr(motor, name) == float(value)
    assert 20 < loaded < 380
