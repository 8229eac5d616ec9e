"""The machine and its loads against outside data and the laws that they must obey."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import simpson
from wiring import add, fed

import driveblocks as db
from driveblocks import blocks

MAINS = blocks.ThreePhaseSource(400, 50)


def test_volts_per_hertz_start_follows_modelica(reference_data):
    t, i_alpha, i_beta, speed = np.loadtxt(reference_data / "modelica-vf-start.csv", delimiter=",", skiprows=1).T
    inductance = 3 / (100 * np.pi)
    motor = db.Motor(2, 0.03, 0.04, inductance, inductance, inductance * np.sqrt(1 - 0.0667), 0.58)

    @db.block
    def Supply(t):
        angle = np.where(t < 1, 50 * np.pi * t**2, 100 * np.pi * (t - 0.5))
        return 100 * np.sqrt(2) * np.minimum(t, 1) * np.sin(angle - np.arange(3) * 2 * np.pi / 3)

    d = fed(blocks.InductionMachine(motor), voltage=Supply(), load_torque=blocks.Step(1.2, 161.4))
    add(d, "clarke", blocks.Clarke(), u="b.current")
    result = d.run(1.5)
    assert abs(result["b.speed"].at(t) - speed).max() < 1e-3
    assert abs(result["clarke.y"].at(t) - np.c_[i_alpha, i_beta]).max() < 0.05


def test_steady_state_matches_a_measured_load_test():
    power, current, rpm, factor, _ = np.loadtxt(
        Path(__file__).parents[1] / "data/load-table-18k5.csv", delimiter=",", skiprows=1
    ).T
    rated_speed, emf = 1462 * np.pi / 30, 375.0  # V across one winding's magnetising branch at rated load
    motor = db.Motor.from_reactances(
        *(2, 0.56 * (1 + 70 * 3.92e-3), 0.42 * (1 + 70 * 4e-3), 1.52, 2.31, 66.4, 50),
        connection="delta",
        Rc=3 * emf**2 / 410,
        inertia=0.12,
        viscous_friction=180 / rated_speed**2,
        rated=blocks.Rated(400, 50),
    )
    d = fed(blocks.InductionMachine(motor, initial_speed=155), voltage=MAINS, load_torque=blocks.Step(0.5))
    for row in range(len(power)):
        d.set("load_torque.after", power[row] / (rpm[row] * np.pi / 30))
        result = d.run(3.0)
        rms = np.sqrt(np.mean(result["b.current"].values[-1] ** 2))
        assert result["b.speed"].values[-1] * 30 / np.pi == pytest.approx(rpm[row], abs=2)
        if power[row] > 18500 / 2:
            assert rms == pytest.approx(current[row], rel=0.03)
            assert motor.steady_state(result["b.speed"].values[-1]).power_factor == pytest.approx(factor[row], abs=0.02)


@pytest.mark.parametrize("pole_pairs", [1, 2, 3])
def test_steady_state_is_that_of_the_t_circuit(pole_pairs):
    motor = db.Motor(pole_pairs, 5.27, 5.07, 0.44, 0.479, 0.421, rated=blocks.Rated(400, 50))
    w, slip = 100 * np.pi, 0.05
    rotor, main = motor.Rr / slip + 1j * w * (motor.Lr - motor.Lm), 1j * w * motor.Lm
    stator = 400 / np.sqrt(3) / (motor.Rs + 1j * w * (motor.Ls - motor.Lm) + rotor * main / (rotor + main))
    rotor_current = -stator * main / (rotor + main)
    torque, speed = 3 * abs(rotor_current) ** 2 * motor.Rr / slip / (w / pole_pairs), (1 - slip) * w / pole_pairs
    point = motor.steady_state(speed)
    assert (point.torque, point.current, point.power_factor) == pytest.approx(
        (torque, abs(stator), np.cos(np.angle(stator)))
    )
    result = fed(blocks.ElectricalMachine(motor), voltage=MAINS, speed=speed).run(2.0)
    assert result["b.torque"].values[-1] == pytest.approx(torque, rel=1e-6)
    flux = np.sqrt(2) * abs(motor.Lm * stator + motor.Lr * rotor_current)
    assert np.hypot(*result["b.flux"].values[-1]) == pytest.approx(flux, rel=1e-6)


@pytest.mark.parametrize("extras", [{}, {"saturation_flux": 1.1}, {"saturation_flux": 1.1, "Rc": 800.0}])
def test_energy_balances_and_the_steady_state_agrees(extras):
    motor = db.Motor.load("yin-1100w").replace(viscous_friction=0.002, coulomb_friction=0.3, **extras)
    d = fed(blocks.InductionMachine(motor), voltage=MAINS, load_torque=3.0)
    result = d.run(1.5, step=2e-5, log=["b", "b.input_power", "b.losses", "b.stored_energy", "b.shaft_power"])
    for stop in (0.013, 1.5):
        supplied, lost, worked = (
            simpson(result[f"b.{name}"].between(0, stop).values, dx=2e-5)
            for name in ("input_power", "losses", "shaft_power")
        )
        assert supplied == pytest.approx(lost + worked + result["b.stored_energy"].at(stop), rel=1e-6)
    point = motor.steady_state(result["b.speed"].values[-1], 400)
    assert point.input_power == pytest.approx(result["b.input_power"].values[-1], rel=1e-4)
    assert point.shaft_power == pytest.approx(result["b.shaft_power"].values[-1], rel=1e-4)


def test_saturation_raises_the_magnetising_current_by_its_formula(motor):
    machine = blocks.ElectricalMachine(motor.replace(saturation_flux=1.0, saturation_exponent=5))
    result = fed(machine, voltage=[30, -15, -15], speed=0.0).run(3.0)
    flux = result["b.flux"].values[-1, 0]
    assert flux / motor.Lm * (1 + flux**5) == pytest.approx(30 / motor.Rs)


def test_resistances_can_vary(motor):
    machine = blocks.ElectricalMachine(motor, variable_resistance=True)
    result = fed(
        machine, voltage=MAINS, speed=150.0, Rs=blocks.Step(1, 5.0, motor.Rs), Rr=blocks.Step(1, 3.0, motor.Rr)
    ).run(2.0)
    expected = [motor.steady_state(150.0).torque, motor.replace(Rs=5.0, Rr=3.0).steady_state(150.0).torque]
    np.testing.assert_allclose(result["b.torque"].at([0.99, 2.0]), expected, rtol=1e-5)


@pytest.mark.parametrize("brake", [False, True])
def test_dry_friction_stops_sticks_and_breaks_away(motor, brake):
    machine = blocks.InductionMachine(
        motor.replace(coulomb_friction=0.0 if brake else 2.0), brake=brake, initial_speed=10
    )
    load = blocks.Profile([0.2, 0.2, 1, 1], [0, 1.9, 1.9, 2.3])
    speed = fed(machine, voltage=[0, 0, 0], load_torque=load, **({"brake_torque": 2.0} if brake else {})).run(1.5)[
        "b.speed"
    ]
    assert speed.at(0.05) == pytest.approx(10 - 2 * 0.05 / motor.inertia)
    assert abs(speed.between(0.1, 1.0).values).max() < 1e-12
    assert speed.values[-1] == pytest.approx(-0.3 * 0.5 / motor.inertia, rel=1e-6)


def test_two_masses_ring_at_their_natural_frequency(motor):
    d = fed(blocks.InductionMachine(motor, initial_speed=1.0), voltage=[0, 0, 0])
    d.add("none", blocks.Constant(0.0))
    d.connect(
        add(d, "shaft", blocks.TwoMassShaft(0.03, 400.0), speed="b.speed", load_torque="none.y").torque, "b.load_torque"
    )
    speed = d.run(0.2)["shaft.load_speed"]
    np.testing.assert_allclose(speed.values, (1 - np.cos(200 * speed.t)) / 3, atol=1e-7)


def test_a_fan_resists_in_both_directions():
    assert [fed(blocks.FanLoad(8, 100), speed=w).run(1.0)["b.torque"].values[0] for w in (50, -50)] == [2, -2]
