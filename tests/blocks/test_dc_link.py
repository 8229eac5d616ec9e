"""The rectifier, the capacitor, the chopper and the open gates, against closed forms and motulator's plant."""

from pathlib import Path

import numpy as np
import pytest
from wiring import add, assert_engines_agree, fed, turning

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams import mean, spectrum

MOTOR = db.Motor.load("motulator-2200w")
MAINS = blocks.ThreePhaseSource(400, 50)


def link(d, drawn, inductance, capacitance, resistance=0.0):
    add(d, "mains", MAINS)
    add(d, "rectifier", blocks.DiodeRectifier(inductance, resistance), voltage="mains.voltage")
    add(d, "net", blocks.Sum("+-"), u1="rectifier.dc_current", u2=drawn)
    add(d, "bus", blocks.BusCapacitor(capacitance, 400 * np.sqrt(2)), current="net.y")
    d.connect("bus.voltage", "rectifier.dc_voltage")


@pytest.fixture(scope="module")
def loaded():
    d = db.Diagram()
    add(d, "load", blocks.BrakingChopper(50.0), duty=d.add("on", blocks.Constant(1.0)).y)
    link(d, "load.current", 0.5, 1e-4, 2.0)
    d.connect("bus.voltage", "load.dc_voltage")
    return d


def test_in_continuous_conduction_the_rectifier_meets_the_closed_forms(loaded):
    result = loaded.run(0.3, step=1e-5)
    ideal = 3 * np.sqrt(2) / np.pi * 400
    assert result["rectifier.dc_current"].between(0.2, 0.3).values.min() > 10
    assert mean(result["rectifier.bridge_voltage"], 0.2) == pytest.approx(ideal, rel=1e-5)
    assert mean(result["bus.voltage"], 0.2) == pytest.approx(ideal * 50 / 52, rel=1e-5)
    ripple = spectrum(result["rectifier.bridge_voltage"], 0.2)
    assert (ripple.fundamental, ripple.harmonics[1]) == pytest.approx((300, ideal * 2 / 35), rel=1e-3)
    lines = spectrum(result["rectifier.current"], 0.2)
    np.testing.assert_allclose(lines.thd, np.sqrt(np.pi**2 / 9 - 1), rtol=3e-3)
    np.testing.assert_allclose(lines.harmonics[1], 2 * np.sqrt(3) / np.pi * ideal / 52, rtol=3e-3)


def test_a_light_load_draws_pulses_and_the_current_never_reverses(loaded):
    d = loaded.copy()
    d.set("load.resistance", 2000.0)
    d.set("rectifier.inductance", 1e-3)
    result = d.run(0.1, step=1e-5)
    current = result["rectifier.dc_current"].between(0.06, 0.1).values
    assert current.min() == 0 and 0.3 < np.mean(current == 0) < 0.9
    assert 550 < mean(result["bus.voltage"], 0.06) < 400 * np.sqrt(2)
    assert np.ptp(np.diff(result["bus.voltage"].t)) < 1e-12


def test_a_chopper_empties_a_capacitor_as_a_resistor_does():
    d = db.Diagram()
    add(d, "chopper", blocks.BrakingChopper(25.0), duty=d.add("duty", blocks.Constant(0.5)).y)
    add(d, "bus", blocks.BusCapacitor(1e-3, 600.0), current=add(d, "out", blocks.Gain(-1.0), u="chopper.current").y)
    d.connect("bus.voltage", "chopper.dc_voltage")
    result = d.run(0.05)
    assert result["bus.voltage"].values[-1] == pytest.approx(600 / np.e)
    assert result["chopper.energy"].values[-1] == pytest.approx(180 * (1 - np.exp(-2)))


def test_a_capacitor_does_not_reverse_and_charges_again_at_once():
    voltage = fed(blocks.BusCapacitor(1e-3, 10.0), current=blocks.Step(0.05, 1.0, -1.0)).run(0.06)["b.voltage"]
    np.testing.assert_allclose(voltage.at([0.005, 0.03, 0.06]), [5, 0, 10], atol=1e-6)


def bridge(d, inverter, machine, **sources):
    add(d, "inverter", inverter, **sources)
    add(d, "motor", machine, voltage="inverter.voltage")
    d.connect("motor.current", "inverter.current")
    d.connect("motor.emf", "inverter.emf")


def test_open_gates_return_the_current_to_the_bus_and_then_float():
    """With no flux and no speed the machine is L and R, against 2/3 of the bus and two diodes."""
    machine = blocks.ElectricalMachine(MOTOR.replace(Rr=1e-9), initial_current=(8.0, 0.0), emf=True)
    d = db.Diagram()
    off, duty = d.add("off", blocks.Constant(0.0)).y, d.add("duty", blocks.Constant([1, 0, 0.5])).y
    bridge(d, blocks.Inverter(500.0, device_drop=2.0, dc_current=True, enable=True), machine, enable=off, duty=duty)
    d.connect(off, "motor.speed")
    result = assert_engines_agree(d, 1e-3, 1e-3, step=1e-5)
    current, final = result["motor.current"], -(2 / 3) * 504 / 3.7
    expected = np.maximum(final + (8 - final) * np.exp(-current.t * 3.7 / 0.021), 0)
    np.testing.assert_allclose(current.values[:, 0], expected, atol=0.03)
    np.testing.assert_allclose(result["inverter.dc_current"].values, -expected, atol=0.03)
    assert abs(current.values[-20:]).max() < 1e-5


def test_floating_terminals_show_the_back_emf_of_a_flux_that_dies_away():
    d = db.Diagram()
    off, duty = d.add("off", blocks.Constant(0.0)).y, d.add("duty", turning(0.4, 50.0, 3, offset=0.5)).y
    machine = blocks.ElectricalMachine(MOTOR, initial_flux=(0.9, 0.0), emf=True)
    bridge(d, blocks.Inverter(560.0, enable=True), machine, enable=off, duty=duty)
    d.connect(d.add("speed", blocks.Constant(150.0)).y, "motor.speed")
    result = d.run(0.1, step=1e-4)
    pole, voltage = -2.1 / 0.224 + 300j, result["inverter.voltage"]
    np.testing.assert_allclose(voltage.values[:, 0], (0.9 * pole * np.exp(pole * voltage.t)).real, atol=0.05)
    assert abs(result["motor.current"].values).max() < 1e-5


class Playback(db.Block):
    rows: db.Value
    compiled = False
    y = db.Output("duty ratio", "abc")
    tick = db.State()

    def step(self, tick):
        return {"y": self.rows[int(tick)], "tick": tick + 1}


def errors_against_motulator(path):
    """As shares of each signal's peak. The plant and the commands are those of benchmarks/peers/dc_link.py."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    t, ticks = table[:, 0], abs((table[:, 0] / 5e-4 + 0.5) % 1 - 0.5) < 1e-6
    d = db.Diagram()
    duty = d.add("duty", Playback(table[ticks, 1:4] / 4096, period=5e-4)).y
    inverter = blocks.Inverter("input", "pwm", 2000, dc_current=True, enable=True)
    gates = d.add("gates", blocks.Step(0.44, 0.0, 1.0)).y
    bridge(d, inverter, blocks.InductionMachine(MOTOR, emf=True), duty=duty, enable=gates)
    load = blocks.Profile([0.35, 0.36, 0.445, 0.446, 0.465, 0.466], [0, 10, 10, -130, -130, 0])
    d.connect(d.add("load", load).y, "motor.load_torque")
    link(d, "inverter.dc_current", 2e-3, 235e-6)
    d.connect("bus.voltage", "inverter.dc_voltage")
    names = ["bus.voltage", "rectifier.dc_current", "motor.current"]
    result = d.run(0.52, step=2e-6, log=names)
    ours, theirs = np.column_stack([result[name].at(t) for name in names])[:, :4], table[:, 4:]
    assert theirs[(t > 0.22) & (t < 0.3), 0].max() > 800  # regeneration
    assert not theirs[(t > 0.443) & (t < 0.445), 2:].any() and theirs[t > 0.45, 2:].max() > 1  # floating, then diodes
    return abs(ours - theirs).max(axis=0) / abs(theirs).max(axis=0)


def test_the_plant_follows_motulators_through_regeneration_and_blocked_gates():
    assert errors_against_motulator(Path(__file__).parents[1] / "data/motulator-dc-link.csv").max() < 0.01
