"""Motors with two cages: from a catalogue, from a textbook's circuit, in files and in a run."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from wiring import add, fed

import driveblocks as db
from driveblocks import blocks, studies

PLATES = {
    "25 hp": {"power": 18650, "current": 30.0, "rpm": 1765, "power_factor": 0.86, "efficiency": 0.904},
    "50 hp": {"power": 37300, "rpm": 1775, "power_factor": 0.86, "efficiency": 0.93},
}
RATIOS = {"25 hp": (3.20, 3.61, 8.78), "50 hp": (3.29, 3.59, 9.38)}
NAMES = ("starting_torque", "breakdown_torque", "starting_current")
RATED = blocks.Rated(400, 50, speed=153.0)
TEXTBOOK = db.Motor.from_reactances(2, 0.2, 0.15, 0.4, 1.1, 20, 50, Rr2=0.9, Xr2=0.2, rated=RATED)


def from_plate(name="25 hp", **changes):
    given = {"voltage": 460, "frequency": 60, **PLATES[name], **dict(zip(NAMES, RATIOS[name], strict=True))}
    return db.Motor.from_nameplate(**given | changes)


@pytest.fixture(scope="module")
def catalogue():
    return from_plate(inertia=0.4)


@pytest.mark.parametrize("name", PLATES)
def test_a_catalogues_figures_are_met_and_reported(name):
    motor, plate = from_plate(name), PLATES[name]
    curve, loaded = motor.steady_state(np.linspace(0, 60 * np.pi, 5000)), motor.steady_state(plate["rpm"] * np.pi / 30)
    torque, current = motor.rated.torque, motor.rated.current
    reached = (curve.torque[0] / torque, curve.torque.max() / torque, curve.current[0] / current)
    assert reached == pytest.approx(RATIOS[name], rel=0.02)
    assert (loaded.shaft_power, loaded.shaft_power / loaded.input_power) == pytest.approx(
        (plate["power"], plate["efficiency"])
    )
    assert (loaded.current, loaded.power_factor) == pytest.approx((current, plate["power_factor"]), rel=0.005)
    fit = motor.nameplate_fit()
    assert [fit.reached[name] for name in NAMES] == pytest.approx(reached, rel=1e-4)
    assert f"{fit.misses['breakdown_torque']:+z.1%}" in str(fit).splitlines()[-2]


def test_some_figures_are_enough_and_impossible_ones_are_warned_of():
    only = from_plate(breakdown_torque=None, starting_current=None).nameplate_fit()
    assert abs(only.misses["starting_torque"]) < 1e-3 and "breakdown_torque" not in only.wanted
    design_c = from_plate(starting_torque=2.6, breakdown_torque=2.2, starting_current=6.0).nameplate_fit()
    assert max(map(abs, design_c.misses.values())) < 0.05
    plain = from_plate(power_factor=None, **dict.fromkeys(NAMES))
    assert plain.second_cage is None and abs(plain.nameplate_fit().misses["efficiency"]) < 1e-9
    with pytest.warns(UserWarning, match=r"(?s)No double cage.*starting_current +2 "):
        from_plate(starting_current=2.0)


def test_a_slow_start_on_the_mains_follows_the_curve(catalogue):
    machine = blocks.InductionMachine(catalogue.replace(inertia=60.0))
    result = fed(machine, voltage=blocks.ThreePhaseSource(460, 60), load_torque=0.0).run(40.0, step=2e-3)
    late = result["b.speed"].t > 3  # the flux's offset dies away slowly at rest
    curve = catalogue.steady_state(speed := result["b.speed"].values[late])
    assert speed[0] < 20 and speed[-1] > 188
    np.testing.assert_allclose(result["b.torque"].values[late], curve.torque, atol=0.005 * curve.torque.max())
    current = np.sqrt(np.mean(result["b.current"].values[late] ** 2, axis=1))
    np.testing.assert_allclose(current, curve.current, atol=0.005 * curve.current.max())


def test_the_textbooks_circuit_gives_the_same_curve_and_the_same_transient():
    slip = np.linspace(1e-3, 1, 50)
    rotor = 1 / (0.15 / slip + 1.1j) + 1 / (0.9 / slip + 0.2j)
    current = 400 / np.sqrt(3) / (0.2 + 0.4j + 1 / (rotor + 1 / 20j))
    curve = TEXTBOOK.steady_state(50 * np.pi * (1 - slip))
    np.testing.assert_allclose(curve.current, abs(current))
    np.testing.assert_allclose(curve.torque, 3 * abs(current / (rotor + 1 / 20j)) ** 2 * rotor.real / (50 * np.pi))

    inductances = (20 + np.diag([0.4, 1.1, 0.2])) / (100 * np.pi)  # three coupled windings, switched onto DC
    system = np.linalg.solve(inductances, -np.diag([0.2, 0.15, 0.9]) + np.diag([0, 200j, 200j]) @ inductances)
    final = -np.linalg.solve(inductances @ system, [10, 0, 0])
    found = fed(blocks.ElectricalMachine(TEXTBOOK), voltage=[10, -5, -5], speed=100.0).run(0.05, step=1e-3)["b.current"]
    np.testing.assert_allclose(
        found.values[:, 0], [(final - expm(system * t) @ final)[0].real for t in found.t], atol=1e-4
    )


def test_the_single_cage_is_equivalent_at_rated_slip_and_only_there():
    double, single = (m.steady_state([153.0, 0.0]) for m in (TEXTBOOK, TEXTBOOK.replace(second_cage=None)))
    for name in ("torque", "current", "power_factor"):
        assert getattr(double, name)[0] == pytest.approx(getattr(single, name)[0])
    assert double.torque[1] > 3 * single.torque[1]


def test_energy_balances_with_two_cages_saturation_core_loss_and_warming(catalogue):
    machine = blocks.InductionMachine(catalogue.replace(saturation_flux=1.3), variable_resistance=True)
    d = fed(machine, voltage=blocks.ThreePhaseSource(460, 60), load_torque=30.0, Rs=0.5, Rr=1.3 * catalogue.Rr)
    for name in ("input_power", "losses", "shaft_power"):
        add(d, name, blocks.Integrator(), u=f"b.{name}")
    result = d.run(0.6, step=1e-3, log=["*.y", "b.stored_energy"])
    taken = result["input_power.y"].values
    spent = sum(result[name].values for name in ("losses.y", "shaft_power.y", "b.stored_energy"))
    np.testing.assert_allclose(spent, taken, atol=1e-6 * taken[-1])


def test_a_sensorless_drive_runs_it_on_the_equivalent_single_cage(catalogue):
    result = studies.scenario("speed-load-step", catalogue, estimator="ekf6").run()
    assert result["motor.speed"].values[-1] == pytest.approx(catalogue.base.speed / 2, abs=0.1)
    np.testing.assert_allclose(result["estimator.flux"].values[-1], result["motor.flux"].values[-1], atol=0.005)


def test_only_a_motor_with_the_new_values_is_written_as_format_2(catalogue, tmp_path):
    older = db.Motor.from_nameplate(power=18500, voltage=400, current=32.85, frequency=50, rpm=1462, power_factor=0.896)
    for motor, version in ((catalogue, 2), (TEXTBOOK, 2), (TEXTBOOK.replace(second_cage=None), 1), (older, 1)):
        motor.save(path := tmp_path / "motor.toml")
        assert f"format = {version}\n" in path.read_text() and db.Motor.load(path) == motor


def test_a_format_2_file_opens_whole():
    motor = db.Motor.load(Path(__file__).parents[1] / "data/motor-format-2.toml")
    assert (motor.second_cage, motor.rated.efficiency, motor.rated.starting_current) == (1.8455, 0.917, 8.78)
    assert len(misses := motor.nameplate_fit().misses) == 8 and max(map(abs, misses.values())) < 0.02


def test_the_plot_shows_the_curves_and_the_nameplate(catalogue, tmp_path):
    torque, current = studies.plot_motor(catalogue, tmp_path / "motor.svg").axes
    assert torque.lines[0].get_ydata()[0] == pytest.approx(catalogue.steady_state(0.0).torque)
    np.testing.assert_allclose(current.lines[2].get_ydata(), [30, 30 * 8.78])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: from_plate(efficiency=90.4), "at most 1"),
        (lambda: from_plate(efficiency=0.7), "give an efficiency of 0.907"),
        (lambda: from_plate(current=None, power_factor=None), "at least two"),
        (lambda: from_plate(power_factor=None, current=20.0), "power factor of"),
        (lambda: from_plate(starting_current=0.5), "above 1"),
        (lambda: from_plate(leakage=0.01), "single cage"),
        (lambda: TEXTBOOK.replace(second_cage=1.001), "must be above"),
        (lambda: TEXTBOOK.replace(rated=blocks.Rated(400, 50)), "rated slip"),
        (lambda: TEXTBOOK.replace(Lr=TEXTBOOK.Lm), "both sides"),
        (lambda: db.Motor.from_reactances(2, 1, 1, 1, 1, 20, 50, Rr2=2, Xr2=2, rated=RATED), "must differ"),
        (lambda: db.Motor.from_reactances(2, 1, 1, 1, 1, 20, 50, Xr2=2, rated=RATED), "Rr2 must be"),
        (lambda: db.Motor.load("motulator-2200w").nameplate_fit(), "rated.speed"),
    ],
)
def test_wrong_figures_are_explained(build, message):
    with pytest.raises(db.ParameterError, match=message):
        build()
