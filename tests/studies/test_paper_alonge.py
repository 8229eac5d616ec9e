"""Alonge's experiments with the published tuning, against an independent implementation's figures."""

import numpy as np
import pytest
from pytest import approx

import driveblocks as db
from driveblocks import estimators, studies
from driveblocks.estimators import analysis

MOTOR = db.Motor.load("alonge-750w")
LOG = ["motor", "estimator", "controller.voltage", "estimator.state"]


def run(name, stop=None, log=(), **options):
    return studies.scenario(name, **{"inverter": "average"} | options).run(stop, log=[*LOG, *log])


def errors(result, start, stop):
    """The mean errors in electrical speed, flux size, flux angle in degrees, and load with friction."""
    signal = {name: result[name].between(start, stop - 1e-3).values for name in result}
    true, estimate = (signal[f"{name}.flux"] @ [1, 1j] for name in ("motor", "estimator"))
    speed, load = 2 * (signal["estimator.speed"] - signal["motor.speed"]), signal["estimator.load_torque"] - 5.68
    return np.mean([speed, abs(estimate) - abs(true), np.degrees(np.angle(estimate / true)), load], axis=1)


@pytest.fixture(scope="module")
def reversal():
    return run("alonge-reversal", log=["estimator.covariance"])


def test_fig2_settled_errors(reversal):
    expected = [approx(0.142, abs=0.02), approx(0.0101, abs=0.001), approx(0.14, abs=0.05), approx(0.017, abs=0.005)]
    assert list(errors(reversal, 7, 8)) == expected
    assert errors(reversal, 1.7, 2)[0] == approx(-0.038, abs=0.02)


def test_fig2_transients(reversal):
    t, speed = reversal["motor.speed"].t, 2 * reversal["motor.speed"].values
    error = 2 * reversal["estimator.speed"].values - speed
    peaks = [abs(error[(t >= a) & (t < b)]).max() for a, b in ((0.5, 2), (2, 8), (8, 10), (10, 16))]
    assert [*peaks, np.sqrt(np.mean(error**2))] == approx([9.3, 32.4, 29.4, 27.9, 3.37], rel=0.15)
    loaded = (t >= 2) & (t < 8)
    assert speed[loaded].min() == approx(62, abs=5)
    wrong = loaded & (abs(reversal["estimator.load_torque"].values - 5.68) > 0.2)
    assert t[wrong][-1] - 2 == approx(0.38, abs=0.1)


def test_fig2_with_pwm_and_the_filter():
    assert abs(errors(run("alonge-reversal", 4.0, inverter="pwm"), 3.5, 4)[0]) < 1


def test_figs_4_to_6(reversal):
    found = analysis.alonge_conditions(reversal)
    assert [found.transition_determinant.min(), found.transition_determinant.max()] == approx(
        [0.91101, 0.91122], abs=1e-4
    )
    assert found.transition_norm.max() == approx(1.36, abs=0.05)
    assert [found.transition_norm.min(), found.transition_norm[90_000]] == approx([1.015, 1.160], abs=0.005)
    assert (abs(found.margin[found.t < 0.5]) < 0.5).all()
    assert found.t[1:][(np.diff(np.sign(found.margin)) != 0) & (found.t[1:] > 1)] == approx([10.008], abs=0.005)
    assert found.margin[-1] == approx(-6.2, abs=0.1)  # stuck, with slip still turning the flux


def test_the_constants_of_the_theorems(reversal):
    proof, best = (analysis.alonge_bounds(reversal, start=7, stop=7.99, tight=tight) for tight in (False, True))
    f1, f3, T = 1 / 0.043, 1.5 * 4 / 0.0056, 1 / 12000
    assert (proof.M, proof.alpha) == approx((T * (4 * f3 + np.hypot(1, f1)), T * f3))
    assert (proof.p_min, proof.p_max, proof.rms_error) == approx((0.0066, 38, 0.14), rel=0.05)
    names = ("initial_error_allowed", "rms_error_bound", "discretisation_bound")
    assert [getattr(proof, name) for name in names] == approx([3e-15, 3e8, 8e3], rel=0.2, abs=0)
    assert [getattr(best, name) for name in names] == approx([2e-7, 2e5, 7], rel=0.2, abs=0)
    assert best.discretisation_bound > best.discretisation_allowed  # Theorem 3 is empty


def test_fig3_once_settled():
    speed, flux, _, load = errors(run("alonge-low-speed", 8.0), 7.5, 8)
    assert (speed, flux, load) == (approx(0.043, abs=0.01), approx(0.0018, abs=5e-4), approx(0.012, abs=0.005))


@pytest.mark.parametrize("start", [1e-3, 1.0])
def test_fig3_with_a_faster_load_estimate(start):
    published = estimators.EKF6.published(MOTOR, P0=start)
    result = run("alonge-low-speed", 8.0, estimator=published.replace(Q=published.Q * [1, 1, 1, 1, 1, 100]))
    assert result["motor.speed"].t[np.argmax(result["motor.speed"].values > 1.2)] == approx(0.94, abs=0.15)
    assert errors(result, 7.5, 8)[0] == approx(0.023, abs=0.01)


@pytest.mark.parametrize(("method", "bias"), [("midpoint", approx(-0.005, abs=0.01)), ("rk4", approx(0, abs=1e-4))])
def test_the_bias_is_eulers(method, bias):
    result = run("alonge-reversal", 6.0, estimator=estimators.EKF6.published(MOTOR, method=method))
    speed, flux, _, _ = errors(result, 5.5, 6)
    assert speed == bias and abs(flux) < 2e-4
