"""Duty ratios, encoders' angles, glitches and the probes' offsets."""

import json

import numpy as np
import pytest
from recordings import PERIOD, assert_right, data, lines, steady, write

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks._cli import main
from driveblocks.studies import Recording, RecordingWarning

pytestmark = pytest.mark.filterwarnings("error::driveblocks.studies.RecordingWarning")
T = np.arange(4000) * PERIOD
SPEED = 40 + 110 * np.cos(7 * T)  # it reverses
ANGLE = 1 + 40 * T + 110 / 7 * np.sin(7 * T)


def without(table, *starts):
    return {name: values for name, values in table.items() if not name.startswith(starts)}


def duties(table, bus, names=("d_a", "d_b", "d_c"), spell=lambda d: d):
    """With the common part of a space-vector modulator."""
    u = np.array([table[f"u_{phase}"] for phase in "abc"])
    ratios = 0.5 + (u - (u.max(axis=0) + u.min(axis=0)) / 2) / bus
    return without(table, "u_") | dict(zip(names, spell(ratios), strict=True))


@pytest.fixture(scope="module")
def start(motor):
    """A drive that magnetises its motor and runs it up, under plain names."""
    run = studies.sensorless_drive(motor).run(0.45)
    u, i = run["controller.voltage"].values @ [1, 1j], run["clarke.y"].values @ [1, 1j]
    turn = np.exp(-2j * np.pi / 3)
    table = {"t": run["clarke.y"].t, "u_ab": (u - u * turn).real, "u_bc": (u * turn - u / turn).real}
    return table | {"i_a": i.real, "i_b": (i * turn).real, "speed": run["motor.speed"].values}


@pytest.mark.parametrize(
    ("names", "bus_name", "spell", "options"),
    [
        (("d_a", "d_b", "d_c"), "u_dc", lambda d: d, {}),
        (("DutyU", "DutyV", "DutyW"), "Vbus", lambda d: 100 * d, {}),
        (("duty_1 [%]", "duty_2 [%]", "duty_3 [%]"), "DC link voltage (V)", lambda d: 100 * d, {}),
        (("da", "db", "dc"), "Vdc", lambda d: 2 * d - 1, {}),
        (("pwm_a", "pwm_b", "pwm_c"), "dc_bus", lambda d: 4200 * d, {"scale": {"duty": 1 / 4200}}),
        (("x", "y", "z"), "q", lambda d: d, {"channels": {"d_a": "x", "d_b": "y", "d_c": "z", "u_dc": "q"}}),
    ],
)
def test_duty_ratios_times_the_bus(names, bus_name, spell, options):
    bus = 2400 + 50 * np.sin(1900 * data()["t"])
    assert_right(Recording(duties(data(), bus, names, spell) | {bus_name: bus}, **options))


def test_duty_ratios_need_a_bus_and_a_known_scale_and_yield_to_voltages():
    assert_right(Recording(duties(data(), 2400), bus=2400))
    assert_right(Recording(duties(data(), 2400) | data() | {"u_dc": np.ones(160)}))
    with pytest.raises(db.FileError, match="no bus voltage.*--bus"):
        _ = Recording(duties(data(), 2400)).voltage
    with pytest.raises(db.FileError, match="does not show their full scale.*--scale duty"):
        _ = Recording(duties(data(), 2400, spell=lambda d: 4200 * d), bus=2400).voltage


@pytest.mark.parametrize(("ahead", "timing"), [(0.5, "held"), (0.0, "sampled")])
def test_duty_ratios_are_held_unless_the_motor_says_otherwise(motor, ahead, timing):
    table = steady(motor, period=5e-4)
    for n, phase in enumerate("abc"):
        table[f"u_{phase}"] = 326.6 * np.cos(100 * np.pi * (table["t"] + ahead * 5e-4) - 2 * np.pi * n / 3)
    result = studies.replay(Recording(duties(table, 600), bus=600), motor)
    assert result.settings["voltage"] == timing
    assert result.errors["rms"] < 0.1


def counts(per_turn):
    return np.floor(ANGLE * per_turn / (2 * np.pi))


@pytest.mark.parametrize(
    ("name", "values", "options", "error"),
    [
        ("encoder_position", ANGLE, {}, 1e-4),
        ("theta_m", ANGLE % (2 * np.pi), {}, 1e-4),
        ("rotor angle", np.angle(np.exp(1j * ANGLE)), {}, 1e-4),
        ("position", np.degrees(ANGLE) % 360, {}, 1e-4),
        ("Angle (deg)", np.degrees(ANGLE), {}, 1e-4),
        ("pos [pu]", ANGLE / (2 * np.pi) % 1, {}, 1e-4),
        ("encoder", ANGLE % (2 * np.pi), {}, 1e-4),
        ("encoder", counts(4096) % 4096, {}, 0.05),
        ("enc_count", counts(4000) % 4000, {}, 0.05),
        ("encoder [counts]", counts(10000) % 10000 - 5000, {}, 0.05),
        ("encoder_ticks", counts(1024), {"units": {"angle": "1024/rev"}}, 0.1),
        ("QPOSCNT", (counts(20000) + 60000) % 65536, {"units": {"angle": "20000/rev"}}, 0.05),
        ("position", -counts(4096) % 4096, {"scale": {"speed": -1}}, 0.05),
        ("position", np.repeat(counts(4096)[2::5], 5) % 4096, {}, 0.5),
        ("CH7", ANGLE % (2 * np.pi), {"channels": {"speed": "CH7"}}, 1e-4),
        ("CH7", ANGLE, {"channels": {"angle": "CH7"}}, 1e-4),
    ],
)
def test_an_angle_or_a_count_is_differentiated(name, values, options, error):
    recording = Recording(without(data(T), "speed") | {name: values}, **options)
    assert np.sqrt(np.mean((recording.speed - SPEED) ** 2)) < error


def test_an_angle_on_a_slower_raster_is_unwrapped_before_it_is_interpolated():
    shaft = {"t": T[::8], "position": ANGLE[::8] % (2 * np.pi)}
    assert abs(Recording(without(data(T), "speed") | {"shaft": shaft}).speed - SPEED)[:-8].max() < 0.01


def test_other_angles_are_no_encoder_and_a_speed_is_no_angle():
    others = dict.fromkeys(["theta_e", "flux angle", "theta_est", "position_ref", "phase angle"], ANGLE)
    assert Recording(without(data(T), "speed") | others).speed is None
    assert Recording(data(T) | {"position": ANGLE}, channels={"speed": None}).speed is None
    for speed in (SPEED, 150 + 20 * T, 150 * (1 - np.exp(-9 * T))):
        np.testing.assert_array_equal(Recording(without(data(T), "speed") | {"encoder": speed}).speed, speed)


def test_an_angle_of_unknown_scale_is_never_trusted(motor):
    table = without(steady(motor), "speed")
    angle = 150 * table["t"]
    with pytest.warns(RecordingWarning, match="how much is one turn.*--unit angle=4096/rev"):
        assert Recording(table | {"encoder": np.floor(652 * angle)}).speed is None
    with pytest.raises(db.FileError, match="--unit angle=deg"):
        studies.replay(table | {"position": np.degrees(angle)}, motor)
    for values in (2 * angle % (2 * np.pi), np.floor(652 * angle + 3e4) % 65536, angle / (2 * np.pi)):
        with pytest.warns(RecordingWarning, match="times the synchronous speed"):
            studies.replay(table | {"position": values}, motor)


@pytest.mark.parametrize("noise", [0.0, 0.3])
@pytest.mark.parametrize(
    ("rows", "value"),
    [
        (slice(700, 701), 4e5),
        (slice(0, 1), 0.0),
        (slice(3999, 4000), 900.0),
        (slice(700, 701), 150.0),
        (slice(700, 740), -3000.0),
        (slice(100, 400), 0.0),
        (slice(700, 1200), 2e9),
        (slice(50, 4000, 37), 6000.0),
        (slice(700, 760), SPEED[700:760] + 5000 * np.exp(-np.arange(60) / 6)),
    ],
)
def test_glitches_are_left_out_and_named(rows, value, noise):
    speed = SPEED + noise * np.random.default_rng(0).standard_normal(len(T))
    speed[rows] = value
    with pytest.warns(RecordingWarning, match=f"row {rows.start + 1}: 'speed' has a glitch"):
        recording = Recording(data(T) | {"speed": speed})
    assert abs(recording.speed - SPEED).max() < 3.5


def test_a_glitch_is_named_by_its_line(load):
    table = data()
    table["speed"][50] = 0
    with pytest.warns(RecordingWarning, match="line 52: 'speed' has a glitch, a jump to 0"):
        assert_right(load(lines(table)))


def test_an_encoder_that_dies_is_warned_of():
    with pytest.warns(RecordingWarning, match="row 401: 'speed' jumps from 143.3.* to 0 and stays"):
        Recording(data(T) | {"speed": np.where(np.arange(len(T)) < 400, SPEED, 0)})


@pytest.mark.parametrize("wrap", [4096, 2**32])
def test_glitches_and_resets_of_a_count(wrap):
    count = counts(4096)
    count[[500, 1500, 1501]] += [900, -2000, 333]
    count[2500:] += 700
    with pytest.warns(RecordingWarning, match="row 501: 'position' has a glitch.*row 1501, row 2501"):
        recording = Recording(without(data(T), "speed") | {"position": count % wrap}, units={"angle": "4096/rev"})
    assert abs(recording.speed - SPEED).max() < 0.7


@pytest.mark.parametrize("turn", [360, 600, 1000])
@pytest.mark.parametrize("in_radians", [False, True])
def test_one_count_more_in_a_sample_is_no_glitch(turn, in_radians):
    def read(count):
        angle = {"theta_m": np.round(count % turn * 2 * np.pi / turn, 5)} if in_radians else {"position": count % turn}
        return Recording(without(data(T), "speed") | angle)

    count = np.floor((150 * T + 10 * T**2) * turn / (2 * np.pi))
    assert abs(read(count).speed - 150 - 20 * T).max() < 1
    count[700] += 9
    with pytest.warns(RecordingWarning, match=r"row 701: .*\(1 in all\)"):
        assert abs(read(count).speed - 150 - 20 * T).max() < 1


def test_a_fine_angle_that_freezes_is_not_taken_for_a_coarse_count():
    angle = (150 * T + 10 * T**2) % (2 * np.pi)
    angle[2000:2040] = angle[2000]
    with pytest.warns(RecordingWarning, match="row 2002: 'theta_m' has a glitch"):
        recording = Recording(without(data(T), "speed") | {"theta_m": angle})
    np.testing.assert_allclose(recording.speed, 150 + 20 * T, atol=1e-6)


@pytest.mark.parametrize("turn", [360, 1024])
def test_a_coarse_count_that_freezes_is_bridged_from_where_it_froze(turn):
    count = np.floor((150 * T + 10 * T**2) * turn / (2 * np.pi)) % turn
    count[2000:2040] = count[2000]
    with pytest.warns(RecordingWarning, match="row 2002: 'position' has a glitch"):
        recording = Recording(without(data(T), "speed") | {"position": count})
    assert abs(recording.speed - 150 - 20 * T).max() < 1


def test_true_speeds_are_left_alone(motor):
    random = np.random.default_rng(1)
    mains = studies.scenario("direct-on-line").diagram.run(0.5)["motor.speed"].at(T)
    for speed in (
        mains,
        np.interp(np.arange(4000), np.arange(250), mains[::16]),
        np.repeat(mains[::80], 80),
        SPEED + 5 * random.standard_normal(4000),
        random.standard_normal(4000),
        np.diff(counts(4096), append=counts(4096)[-1]) * 12.27,
        np.diff(np.floor(0.03 * np.arange(4001))) * 12.27,
        np.round(SPEED / 10) * 10,
    ):
        np.testing.assert_array_equal(Recording(data(T) | {"speed": speed}).speed, speed)


OFFSETS = {"u_ab": 3.0, "u_bc": -2.0, "i_a": 0.1, "i_b": -0.15}


def shifted(table, noise=0.0):
    random = np.random.default_rng(2)
    sizes = {"u": 326 * noise, "i": 7 * noise}
    return table | {k: table[k] + v + random.normal(0, sizes[k[0]], len(table["t"])) for k, v in OFFSETS.items()}


@pytest.mark.parametrize(("first", "noise", "share"), [(0, 0.0, 1e-3), (0, 0.002, 0.05), (1100, 0.002, 0.05)])
def test_offsets_are_found_removed_and_told(start, first, noise, share):
    table = {name: values[first:] for name, values in start.items()}
    with pytest.warns(RecordingWarning, match="probes have offsets, which are removed"):
        recording = Recording(shifted(table, noise))
    assert recording.offsets == pytest.approx(OFFSETS, rel=share)
    assert "Removed the offsets found" in str(recording)


def test_each_of_three_probes_is_told_its_own_offset(motor):
    table, offsets = steady(motor), {"u_a": 5, "u_b": 0, "u_c": 0, "i_a": 27, "i_b": 25, "i_c": 25}
    with pytest.warns(RecordingWarning, match="probes have offsets"):
        recording = Recording(table | {key: table[key] + value for key, value in offsets.items()})
    assert recording.offsets == pytest.approx(offsets, abs=1e-6)
    np.testing.assert_allclose(recording.current, Recording(table).current, atol=1e-6)


def test_offsets_are_read_at_rest_before_a_standstill_test():
    level = 1.0 * (T > 0.1)
    table = {"t": T, "u_ab": 60 * level, "u_bc": 0 * T, "i_a": 9 * level * (1 - np.exp(10 - 100 * T))}
    with pytest.warns(RecordingWarning):
        recording = Recording(shifted(table | {"i_b": -table["i_a"] / 2}, 0.001))
    assert recording.offsets == pytest.approx(OFFSETS, rel=0.05)


def test_true_direct_currents_are_no_offsets(start, motor):
    for table in (start, {name: values[400:1500] for name, values in start.items()}):
        assert Recording(table).offsets == {}
    turning = np.exp(3000j * T)
    assert Recording({"t": T, "u": 15 + 30 * turning, "i": 4 - 0.5j * turning}).offsets == {}
    assert Recording({"t": T, "u": 15 + 30 * turning.real + 0j, "i": 4 + 0.5 * turning.imag + 0j}).offsets == {}
    switched_on = 40 * (np.exp(314j * T) - np.exp(-150 * T)) + np.exp(-T) - np.exp(-150 * T)  # a locked rotor
    assert Recording({"t": T, "u": 326j * np.exp(314j * T), "i": switched_on}).offsets == {}
    own = studies.sensorless_drive(motor, current_sensor=blocks.Sensor(offset=[0.1, 0, 0])).run(0.45)
    assert Recording(own).offsets == {}


def test_offsets_can_be_given_or_forbidden(start, motor, tmp_path, capsys):
    command = ["replay", write(tmp_path / "run.csv", shifted(start)), "--motor", "motulator-2200w", "--json"]

    def report(*offsets):
        assert main([*command, *(word for each in offsets for word in ("--offset", each))]) == 0
        return json.loads(capsys.readouterr().out)

    clean = studies.replay(start, motor).errors["rms"]
    given = report(*(f"{key}={value}" for key, value in OFFSETS.items()))
    assert (given["offsets"], given["warnings"]) == (OFFSETS, [])
    for found in (given, report()):
        assert found["speed_error"]["rms"] == pytest.approx(clean, abs=0.005)
    kept = report("none")
    assert kept["offsets"] == {}
    assert kept["speed_error"]["rms"] > 10 * found["speed_error"]["rms"]
    assert list(report("current=0")["offsets"]) == ["u_ab", "u_bc"]
    for offsets, message in (({"u_a": 1}, "the probes of.*are: u_ab"), ({"i_a": np.nan}, "finite"), ("none", "False")):
        with pytest.raises(db.ParameterError, match=message):
            Recording(start, offsets=offsets)


def test_studies_get_the_cleaned_recording(start, motor, tmp_path):
    dirty = shifted(start) | {"speed": np.where(np.arange(len(start["t"])) == 900, 4e5, start["speed"])}
    with pytest.warns(RecordingWarning):
        files = [write(tmp_path / "clean.csv", start), write(tmp_path / "dirty.csv", dirty)]
        clean, cleaned = studies.compare(["ekf5"], files, motor=motor, workers=1)["rms_error"]
    assert cleaned == pytest.approx(clean, rel=0.01)
