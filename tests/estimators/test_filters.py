"""The generic filters against filterpy, and their numerical health."""

import numpy as np
import pytest
from filterpy import kalman
from wiring import add, fed

import driveblocks as db
from driveblocks import blocks, estimators, studies

T, X0 = 0.02, np.array([0.8, 0.0])
Q, R = np.diag([1e-5, 1e-3]), np.array([[0.02, 0.005], [0.005, 0.03]])


class Pendulum(estimators.Model):
    length: float

    def derivative(self, x, u):
        return np.stack([x[1], u - 9.81 / self.length * np.sin(x[0])])

    def measure(self, x):
        return np.stack([np.sin(x[0]), x[0] * x[1]])


class Cart(estimators.Model):
    def transition(self, x, u, period):
        return np.stack([x[0] + period * x[1], x[1] + period * u])

    def measure(self, x):
        return x


def observe(block, stop=4.0, measurement=None, **options):
    """The result, and for each tick the input over the period before it and the measurement."""
    d = fed(block.replace(period=T), u=blocks.Sine(1.0, 0.4, period=T))
    d.add("truth", blocks.Sine([0.7, 0.9], [0.5, 1.0]))
    add(d, "sensor", blocks.Sensor(0.15, period=T), u="truth.y")
    d.connect(add(d, "y", measurement or blocks.Gain(1.0), u="sensor.y").y, "b.measurement")
    result = d.run(stop, log=["*", "b.covariance"], **options)
    return result, zip(np.append(0, result["u.y"].values), result["y.y"].values, strict=False)


def euler(x, dt, u):
    return x + dt * Pendulum(1.0).derivative(x, u)


def assert_matches(result, history):
    np.testing.assert_allclose(result["b.state"].values, [x for x, _ in history], rtol=0, atol=1e-9)
    np.testing.assert_allclose(result["b.covariance"].values, [P for _, P in history], rtol=0, atol=1e-9)


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_ekf_agrees_with_filterpy(engine):
    result, data = observe(estimators.EKF(Pendulum(1.0), x0=X0, Q=Q, R=R, method="euler"), engine=engine)
    peer, history = kalman.ExtendedKalmanFilter(2, 2), []
    peer.x, peer.Q, peer.R = X0.copy(), Q, R
    for u, y in data:
        peer.F, ahead = np.array([[1, T], [-T * 9.81 * np.cos(peer.x[0]), 1]]), euler(peer.x, T, u)
        peer.predict()
        peer.x = ahead
        peer.update(y, lambda x: np.array([[np.cos(x[0]), 0], [x[1], x[0]]]), Pendulum(1.0).measure)
        history.append((peer.x.copy(), peer.P.copy()))
    assert_matches(result, history)


def test_ukf_agrees_with_filterpy():
    result, data = observe(estimators.UKF(Pendulum(1.0), x0=X0, Q=Q, R=R, method="euler", alpha=0.5, kappa=1.0))
    points = kalman.MerweScaledSigmaPoints(2, 0.5, 2.0, 1.0)
    peer, history = kalman.UnscentedKalmanFilter(2, 2, T, Pendulum(1.0).measure, euler, points), []
    peer.x, peer.Q, peer.R = X0.copy(), Q, R
    for u, y in data:
        peer.predict(u=u)
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # older releases do not draw them anew
        peer.update(y)
        history.append((peer.x.copy(), peer.P.copy()))
    assert_matches(result, history)


TUNINGS = [(Q, R), (100 * Q, R), (Q, 10 * R), (1000 * Q, 0.3 * R)]
MARKOV = np.array([[0.7, 0.1, 0.1, 0.1], [0.3, 0.5, 0.2, 0], [0.05, 0.05, 0.85, 0.05], [0.4, 0.1, 0.1, 0.4]])
START = np.array([0.4, 0.3, 0.2, 0.1])


def bank(mixing, **options):
    members = [estimators.EKF(Cart(), x0=X0, Q=q, R=r) for q, r in TUNINGS]
    return estimators.Bank(members, mixing, **{"transition": MARKOV, "probabilities": START} | options)


def linear_peers():
    peers = [kalman.KalmanFilter(2, 2) for _ in TUNINGS]
    for peer, (q, r) in zip(peers, TUNINGS, strict=True):
        peer.x, peer.Q, peer.R, peer.H = X0.copy(), q, r, np.eye(2)
        peer.F, peer.B = np.array([[1, T], [0, 1]]), np.array([[0], [T]])
    return peers


@pytest.mark.parametrize("mixing", ["interacting", "static"])
def test_a_bank_agrees_with_filterpy(mixing):
    result, data = observe(bank(mixing), 4.0 if mixing == "interacting" else 0.3)
    peer = kalman.IMMEstimator(linear_peers(), START, MARKOV if mixing == "interacting" else np.eye(4))
    history, weights = [], []
    for u, y in data:
        peer.predict(np.array([u]))
        peer.update(y)
        history.append((peer.x.copy(), peer.P.copy()))
        weights.append(peer.mu.copy())
    assert_matches(result, history)
    np.testing.assert_allclose(result["b.probabilities"].values, weights, rtol=0, atol=1e-9)


def test_a_self_tuning_bank_is_an_imm_whose_matrix_follows_bayes_rule():
    from scipy.stats import multivariate_normal

    result, data = observe(bank("self-tuning"), 1.0)
    peer, history = kalman.IMMEstimator(linear_peers(), START, MARKOV.copy()), []
    for u, y in data:
        likely = [
            [multivariate_normal.pdf(y, f.F @ f.x + f.B[:, 0] * u, f.F @ f.P @ f.F.T + q + r) for q, r in TUNINGS]
            for f in peer.filters
        ]
        peer.M = likely * (0.9 * peer.M + 0.1 * MARKOV)
        peer.M /= peer.M.sum(axis=1, keepdims=True)
        peer._compute_mixing_probabilities()
        peer.predict(np.array([u]))
        peer.update(y)
        history.append((peer.x.copy(), peer.P.copy()))
    assert_matches(result, history)


@pytest.mark.parametrize("mixing", ["static", "interacting", "self-tuning"])
def test_weights_survive_a_thousand_sigma_outlier(mixing):
    weights = observe(bank(mixing), measurement=blocks.Fault(1.0, T, size=1e3 * 0.6))[0]["b.probabilities"].values
    assert np.isfinite(weights).all() and (weights >= 0).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-12)


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_a_missing_measurement_skips_the_correction(engine):
    missing = blocks.Fault(0.1, 0.1, "missing", [1, 0], period=T)
    result, data = observe(estimators.EKF(Cart(), x0=X0, Q=Q, R=R), 0.4, missing, engine=engine)
    peer, history = linear_peers()[0], []
    for u, y in data:
        peer.predict(np.array([u]))
        peer.update(None if np.isnan(y).any() else y)
        history.append((peer.x.copy(), peer.P.copy()))
    assert np.isnan(result["y.y"].values).sum() == 5
    assert_matches(result, history)


@pytest.mark.parametrize("name", ["robust-ekf"])
def test_covariance_stays_sound_over_ten_million_steps(motor, name):
    reference = blocks.Sine(100.0, 0.01)
    drive = studies.sensorless_drive(motor, name, reference=reference, current_sensor=blocks.Sensor(0.02))
    P = drive.run(2500.0, log="estimator.covariance", decimate=9973)["estimator.covariance"].values
    np.testing.assert_array_equal(P, P.transpose(0, 2, 1))
    spread = np.sqrt(np.diagonal(P, axis1=1, axis2=2))
    assert np.linalg.eigvalsh(P / spread[:, :, None] / spread[:, None, :]).min() > 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m: estimators.EKF5(m, Q=[1, 2, 3]), r"EKF5: Q has shape \(3,\).*5 variances"),
        (lambda m: estimators.EKF6(m, R=np.eye(3)), "R has shape"),
        (lambda m: estimators.EKF6(m, R=0), "R must be positive definite"),
        (lambda m: estimators.EKF5(m, P0=-1), "P0 must be positive"),
        (lambda m: estimators.EKF5(m, x0=[0, 0]), "x0"),
        (lambda m: db.Diagram().add("e", estimators.EKF5(m, state_error=[0, 1])), "state_error"),
        (lambda m: estimators.EKF(Cart(), x0=X0, Q=[[1, 0.5], [0, 1]], R=1), "symmetric"),
        (lambda m: estimators.EKF(Cart(), Q=1, R=1), "x0 is not given"),
        (lambda m: estimators.IMMEKF(m, transition=np.eye(2)), r"transition has shape \(2, 2\)"),
        (lambda m: estimators.IMMEKF(m, transition=np.ones((3, 3))), "transition must sum to 1"),
        (lambda m: estimators.IMMEKF(m, Q=np.ones((2, 5))), "Q has shape"),
        (lambda m: estimators.Bank([estimators.EKF5(m), estimators.EKF6(m)]), "same number of states"),
        (lambda m: estimators.EKF6(m.replace(inertia=None)), "inertia"),
        (lambda m: estimators.create("ekf7", m), "Did you mean"),
        (lambda m: estimators.create("mras:published", m), "none of the papers"),
    ],
)
def test_wrong_tunings_are_refused_by_name(motor, build, message):
    with pytest.raises(db.ParameterError, match=message):
        build(motor)
