"""Each estimator's cost per step, and two of them against the same filters in filterpy.

The cost is that of running the estimator alone on the turning vectors of a loaded motor, less that of the source.
"""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, IMMEstimator
from timing import cpu_seconds, verdict

import driveblocks as db
from driveblocks import blocks, estimators

PERIOD, SPEED = 250e-6, 148.0
MOTOR = db.Motor.load("yin-1100w")
POINT = MOTOR.steady_state(SPEED)
LAGS = np.pi / 2 - np.array([0, np.pi / 2])


def bench(estimator):
    d = db.Diagram(period=PERIOD)
    d.add("voltage", blocks.Sine(380 * np.sqrt(2 / 3), 50, LAGS + 50 * np.pi * PERIOD))
    d.add("current", blocks.Sine(np.sqrt(2) * POINT.current, 50, LAGS - np.arccos(POINT.power_factor)))
    d.add("speed", blocks.Constant(SPEED))
    if estimator:
        d.add("estimator", estimator)
        for name in ("voltage", "current", "speed"):
            d.connect(f"{name}.y", f"estimator.{name}", optional=True)
    return d


def cost(estimator):
    d, steps = bench(estimator), 100_000
    log = ["voltage.y", "current.y", *(["estimator.speed", "estimator.flux"] if estimator else [])]
    return cpu_seconds(lambda: d.run(steps * PERIOD, log=log, decimate=1000), 7) / steps


class PeerEKF(ExtendedKalmanFilter):
    """Yin's five-state filter, with its Jacobian typed in."""

    def __init__(self, Q, R):
        super().__init__(5, 2)
        self.x, self.P, self.Q, self.R = np.zeros(5), np.diag([1e-2, 1e-2, 1e-4, 1e-4, 1]), np.diag(Q), np.diag(R)
        leakage, self.a = MOTOR.Ls - MOTOR.Lm**2 / MOTOR.Lr, MOTOR.Rr / MOTOR.Lr
        self.k, self.b = MOTOR.Lm / (leakage * MOTOR.Lr), 1 / leakage
        self.g, self.H = (MOTOR.Rs + MOTOR.Rr * (MOTOR.Lm / MOTOR.Lr) ** 2) / leakage, np.eye(2, 5)

    def predict_x(self, u):
        (_, _, pa, pb, w), a, k, g, m = self.x, self.a, self.k, self.g, self.a * MOTOR.Lm
        A = np.array(
            [
                [-g, 0, k * a, k * w, k * pb],
                [0, -g, -k * w, k * a, -k * pa],
                [m, 0, -a, -w, -pb],
                [0, m, w, -a, pa],
                [0] * 5,
            ]
        )
        self.F = np.eye(5) + PERIOD * A
        self.x = self.x + PERIOD * (A[:, :4] @ self.x[:4] + self.b * u @ self.H)

    def update(self, z):
        super().update(z, lambda x: self.H, lambda x: x[:2])


def peer_cost(name, build):
    """The peer's cost per step, once it has been seen to give our estimate."""
    result = bench(estimators.create(name, MOTOR)).run(0.25)
    data = list(zip([np.zeros(2), *result["voltage.y"].values], result["current.y"].values, strict=False))

    def run():
        peer = build()
        for u, y in data:
            peer.predict(u)
            peer.update(y)
        return peer.x[4] / 2

    assert abs(run() - result["estimator.speed"].values[-1]) < 1e-6
    return cpu_seconds(run, 3) / len(data)


def main():
    source, costs = cost(None), {}
    print("| estimator | ns a step |\n|---|---|")
    for name in [*estimators.names(), "ekf5:published", "imm-ekf:published"]:
        costs[name] = cost(estimators.create(name, MOTOR)) - source
        print(f"| `{name}` | {costs[name] * 1e9:.0f} |")
    one, bank = estimators.EKF5.published(MOTOR), estimators.IMMEKF.published(MOTOR)
    peers = {
        "ekf5:published": lambda: PeerEKF(one.Q, one.R),
        "imm-ekf:published": lambda: IMMEstimator(
            [PeerEKF(Q, [R, R]) for Q, R in zip(bank.Q, bank.R, strict=True)], bank.probabilities, bank.transition
        ),
    }
    for name, build in peers.items():
        theirs = peer_cost(name, build)
        verdict(f"{name}, times faster than filterpy's {theirs * 1e6:.0f} us", theirs / costs[name], least=100)


if __name__ == "__main__":
    main()
