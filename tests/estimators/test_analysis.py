"""Observability, the convergence conditions and consistency, against closed forms and known answers."""

import numpy as np
import pytest
from scipy import linalg, stats

import driveblocks as db
from driveblocks import blocks, estimators, studies
from driveblocks.estimators import analysis

STEP = np.array([[0.9, 0.1], [0.0, 0.8]])
DETAIL = ["estimator.state", "estimator.covariance", "estimator.innovation_covariance"]


class Linear(estimators.Model):
    has_input = False

    def transition(self, x, u, period):
        return STEP @ x

    def measure(self, x):
        return x[0]


class Untraceable(Linear):
    def measure(self, x):
        return float(x[0])


def linear_run(believed):
    """A noisy linear plant, whose filter believes the variances to be `believed` times the true ones."""
    d = db.Diagram(period=1.0)
    d.add("process", blocks.WhiteNoise([0.1, 0.2]))
    d.add("plant", blocks.StateSpace(STEP, np.eye(2), np.eye(2), domain="z"))
    d.add("first", blocks.Select(0))
    d.add("sensor", blocks.Sensor(noise=0.3))
    d.add("estimator", estimators.EKF(Linear(), x0=[0, 0], Q=believed * np.array([0.01, 0.04]), R=believed * 0.09))
    for wire in (("process.y", "plant.u"), ("plant.y", "first.u"), ("first.y", "sensor.u")):
        d.connect(*wire)
    d.connect("sensor.y", "estimator.measurement")
    return d.run(20_000, log=["plant.y", "estimator", *DETAIL])


@pytest.fixture(scope="module")
def drive():
    """Three pole pairs and Lr apart from Lm, so that no factor can hide."""
    motor = db.Motor.load("yin-1100w").replace(pole_pairs=3, **{"rated.speed": 98.0})
    d = studies.sensorless_drive(motor, "ekf6", current_sensor=blocks.Sensor(noise=0.01))
    d.add("monitor", analysis.ObservabilityMonitor(motor))
    for source, port in (("filtered_current", "current"), ("flux", "flux"), ("speed", "speed")):
        d.connect(f"estimator.{source}", f"monitor.{port}")
    return d.run(1.2, log=["motor", "estimator", "monitor", "controller.voltage", *DETAIL])


@pytest.mark.parametrize("model", [Linear(), Untraceable()])
def test_a_linear_model_gives_the_textbook_matrix(model):
    found = analysis.observability(model, np.ones((3, 2)), np.zeros(3), period=1.0)
    np.testing.assert_allclose(found.matrix, [np.linalg.matrix_power(STEP, k)[0] for k in range(3)], atol=1e-8)
    assert found.rank == 2
    one = analysis.observability(model, np.ones((1, 2)), np.zeros(1), period=1.0)
    assert one.rank == 1 and one.ratio == 0 and abs(one.weakest[1]) == pytest.approx(1)


@pytest.mark.parametrize("name", estimators.names())
def test_every_estimator_loses_the_rank_that_theory_says(name, motor):
    estimator, base = estimators.create(name, motor), motor.base
    loaded = analysis.observability_at(estimator, 0.1 * base.speed, base.torque)
    on_line = analysis.observability_at(estimator, analysis.unobservable_line(motor, base.torque), base.torque)
    if name in ("current-model", "rotor-observer", "stator-observer", "full-order-observer"):
        assert loaded.rank == on_line.rank == 4
    else:
        assert on_line.ratio < 1e-10 and on_line.rank < loaded.rank
        # One steady state gives two real equations, too few for speed, Rs and Lm at once.
        assert loaded.rank == len(loaded.state_names) - (name == "robust-ekf")


def test_the_rank_does_not_depend_on_the_motors_size_or_the_period(motor):
    small = {name: getattr(motor, name) / 100 for name in ("Rs", "Rr", "Ls", "Lr", "Lm")}
    large = motor.replace(**small, inertia=100 * motor.inertia, **{"rated.current": 500, "rated.torque": 1460})
    ratio = analysis.observability_at(estimators.EKF6(motor), 20, 10).ratio
    assert analysis.observability_at(estimators.EKF6(large), 20, 1000).ratio == pytest.approx(ratio, rel=1e-6)
    assert analysis.observability_at(estimators.EKF6(motor), 20, 10, period=5e-5).ratio == pytest.approx(
        ratio, rel=0.05
    )


def test_the_delayed_state_matrix_starts_with_the_closed_form(motor):
    T, flux, current, speed = 1e-4, np.array([0.8, 0.3]), np.array([3.0, 4.0]), 150.0
    found = analysis.observability(estimators.DelayedStateEKF(motor), [[*flux, 2.0]], [[*current, speed]], period=T)
    A = np.array([[-2.0 / motor.Lr, -speed], [speed, -2.0 / motor.Lr]])
    np.testing.assert_allclose(
        found.matrix, T * np.column_stack([A, (motor.Lm * current - flux) / motor.Lr]), rtol=1e-9
    )


def test_the_line_is_where_the_stator_frequency_is_zero(motor):
    speed = analysis.unobservable_line(motor, 10.0, flux=0.9)
    assert motor.pole_pairs * speed == pytest.approx(-motor.Rr * 10.0 / (1.5 * motor.pole_pairs * 0.9**2))


def test_alonges_determinant_is_that_of_the_first_three_blocks(drive):
    found, states = analysis.alonge_conditions(drive), drive["estimator.state"].values
    for k in (900, 1500, 4000):
        O3 = analysis.observability(
            drive.blocks["estimator"], states[k : k + 3], np.zeros((3, 2)), period=250e-6
        ).matrix
        assert found.determinant[k] == pytest.approx(np.linalg.det(O3), rel=1e-5, abs=0)
    moving = slice(900, None)
    assert (np.sign(found.left - found.right) == np.sign(found.determinant))[moving].all()


def test_the_online_block_agrees_with_the_finished_run(drive):
    found = analysis.alonge_conditions(drive)
    for name in ("determinant", "left", "right", "margin"):
        np.testing.assert_allclose(drive[f"monitor.{name}"].values[10:], getattr(found, name)[9:], rtol=1e-6)
    for name, tolerance in (("transition_determinant", 1e-10), ("transition_norm", 1e-4)):
        np.testing.assert_allclose(drive[f"monitor.{name}"].values[:-1], getattr(found, name), rtol=tolerance)


def test_the_rank_along_a_run_agrees_with_the_intervals():
    result = studies.scenario("speed-load-step", estimator="ekf6", reference=blocks.Step(1.0, 50.0), load=0.0).run()
    ((start, end),) = analysis.unobservable_intervals(result)
    assert start == 0 and end == pytest.approx(1.0, abs=0.01)
    found = analysis.observability_along(result)
    assert found.rank.tolist()[5:] == [5] * 5 + [6] * 5 and found.t[10] == pytest.approx(1.0)


def test_a_drive_held_on_the_line_is_reported(motor, tmp_path):
    speed = float(analysis.unobservable_line(motor, 10.0))
    reference = blocks.Profile([0.3, 0.3, 1.5, 1.5], [0, 40, 40, speed])
    d = studies.sensorless_drive(motor, "ekf6", reference=reference, load=blocks.Step(0.6, 10.0))
    result = d.run(3.0)
    _, (start, end) = analysis.unobservable_intervals(result)
    assert 1.5 < start < 2.2 and end == 3.0
    estimates = d.run(3.0, log="estimator", decimate=3)
    assert analysis.unobservable_intervals(estimates)[-1] == pytest.approx((start, end), abs=0.02)
    path = studies.plot_observability(estimates, tmp_path / "plane.svg").axes[0].lines[0]
    assert path.get_xydata()[-1] == pytest.approx((speed, 10.0), rel=0.01)
    plane, history = studies.plot_observability(result, tmp_path / "plane.png").axes
    assert np.interp(10.0, *plane.lines[1].get_data()[::-1]) == pytest.approx(speed, rel=0.01)
    assert len(history.patches) == 2


@pytest.mark.parametrize("log", [None, "estimator"])
def test_rotor_resistance_is_unobservable_with_no_load(motor, log):
    d = studies.sensorless_drive(motor, "delayed-state-ekf", load=blocks.Step(1.5, 10.0))
    start, end = analysis.unobservable_intervals(d.run(2.0, log=log))[-1]
    assert start < 0.8 and end == pytest.approx(1.47, abs=0.04)


def test_a_flux_observer_with_an_encoder_is_always_observable(motor):
    assert analysis.unobservable_intervals(studies.sensorless_drive(motor, "current-model").run(0.3)) == []


@pytest.mark.parametrize(("believed", "verdict"), [(1.0, "consistent"), (0.8, "overconfident"), (1.25, "pessimistic")])
def test_consistency_finds_a_wrong_covariance(believed, verdict):
    result = linear_run(believed)
    options = {"start": 50, "confidence": 0.99}
    found = (
        analysis.innovation_consistency(result, **options),
        analysis.error_consistency(result, truth="plant.y", **options),
    )
    for degrees, each in enumerate(found, 1):
        assert each.verdict == verdict and str(each).startswith(verdict)
        assert each.mean == pytest.approx(degrees / believed, rel=0.05)
        assert each.bounds == pytest.approx(stats.chi2.interval(0.99, degrees))
        assert each.inside == pytest.approx(
            np.diff(stats.chi2.cdf(believed * np.array(each.bounds), degrees)), abs=0.004
        )


def test_a_motors_true_state_is_found_by_itself(drive):
    found = analysis.error_consistency(drive, start=0.6, stop=0.7)
    assert found.degrees == 6 and 0 < found.mean < 6  # the plant has no process noise


def test_yins_conditions_on_a_linear_filter():
    found = analysis.yin_conditions(linear_run(1.0), start=100, horizon=4)
    predicted = linalg.solve_discrete_are(STEP.T, np.eye(2)[:, :1], np.diag([0.01, 0.04]), 0.09)[0, 0]
    np.testing.assert_allclose(found.delta, predicted / (predicted + 0.09))
    rows = np.array([np.linalg.matrix_power(STEP, -k)[0] for k in range(4)])
    np.testing.assert_allclose(found.gramian[7], np.linalg.eigvalsh(rows.T @ rows / 0.09))
    assert found.transition_determinant[0] == pytest.approx(0.72) and found.hold


def test_yins_conditions_fail_at_standstill(motor):
    d = studies.sensorless_drive(motor, "imm-ekf", reference=blocks.Step(2.0, 50.0), load=0.0)
    result = d.run(2.3, log=["estimator", "controller.voltage", *DETAIL])
    assert analysis.yin_conditions(result, start=2.05).hold
    assert not analysis.yin_conditions(result, start=1.8, stop=1.99).hold


@pytest.mark.parametrize("tight", [False, True])
def test_alonges_bounds_hold_and_say_that_they_are_loose(drive, tight):
    found = analysis.alonge_bounds(drive, start=0.5, tight=tight)
    assert 0 < found.beta < 1 and found.rms_error_bound > 1e3 * found.rms_error
    assert "too loose to serve as a guarantee" in str(found)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, m: analysis.unobservable_intervals(np.zeros(3)), "result of a run"),
        (lambda r, m: analysis.unobservable_intervals(r, threshold=0), "threshold"),
        (lambda r, m: analysis.unobservable_intervals(r, "estimatr"), "Did you mean 'estimator'"),
        (lambda r, m: analysis.alonge_conditions(r, "clarke"), "neither a machine"),
        (lambda r, m: analysis.alonge_bounds(r, "motor"), "about EKF6"),
        (lambda r, m: analysis.alonge_bounds(r, start=5), "fewer than three"),
        (lambda r, m: analysis.yin_conditions(r, horizon=0), "horizon"),
        (lambda r, m: analysis.innovation_consistency(r, confidence=95), "confidence"),
        (lambda r, m: analysis.innovation_consistency(r, "monitor"), "does not have"),
        (lambda r, m: analysis.error_consistency(r, truth="motor.losses"), r"Add \['motor.losses'\]"),
        (lambda r, m: analysis.error_consistency(r, truth="motor.flux"), "2 elements"),
        (lambda r, m: analysis.observability_along(r, window=9), "shorter window"),
        (lambda r, m: analysis.observability_at(Linear(), 1, 1), "Only a motor"),
        (lambda r, m: analysis.observability_at(m, 1, 1), "estimator or a Model"),
        (lambda r, m: analysis.observability_at(estimators.EKF5(m), np.nan, 1), "not finite"),
        (lambda r, m: analysis.observability(estimators.EKF5(m), np.ones((4, 6)), np.ones((4, 2)), period=1), "5 col"),
        (lambda r, m: analysis.observability(estimators.EKF5(m), np.ones((4, 5)), np.ones(4), period=1), "voltage"),
        (lambda r, m: analysis.ObservabilityMonitor(m.replace(inertia=None)), "inertia"),
        (lambda r, m: analysis.error_poles(estimators.EKF5(m), 0), "flux observers"),
        (lambda r, m: analysis.error_poles(estimators.CurrentModel(m), np.nan), "finite"),
        (lambda r, m: analysis.decay_bound(estimators.FullOrderObserver(m, (2, 2)), 0), "equal poles"),
    ],
)
def test_bad_arguments(drive, motor, call, message):
    with pytest.raises(db.ParameterError, match=message):
        call(drive, motor)
