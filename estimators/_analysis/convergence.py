"""What the convergence proofs of Alonge et al. and of Yin et al. ask of a run."""

import math
from dataclasses import dataclass

import numpy as np

from ...blocks._base import Array, ParameterError, Value
from .._filters.bank import BankBase
from .._filters.gaussian import as_matrix
from .._filters.kalman import KalmanFilter
from .._motor.kalman import EKF6
from .alonge import euler_filter
from .batches import for_each_row, norms, transposed
from .runs import Run, block_of, logged, rows_between, ticks_of
from .systems import System, true_states


@dataclass(frozen=True)
class AlongeBounds:
    """The constants of the paper's Propositions 2 and 7 and its Theorems 2 and 3, beside the real error.

    Norms are Euclidean, of the six states in SI units. The bounds are far too loose to serve as a guarantee.
    """

    M: float
    alpha: float
    N: float
    S: float
    p_min: float
    p_max: float
    beta: float
    gamma: float
    initial_error_allowed: float
    """Theorem 2 holds for an initial error up to this, and then bounds the rms error by `rms_error_bound`."""
    rms_error_bound: float
    truncation_error: float
    discretisation_bound: float
    """Theorem 3 bounds the error by this, provided that it is below `discretisation_allowed`."""
    discretisation_allowed: float
    initial_error: float
    rms_error: float
    peak_error: float

    def __str__(self) -> str:
        return (
            f"Constants: M = {self.M:.3g}, alpha = {self.alpha:.3g}, N = {self.N:.3g}, S = {self.S:.3g}, "
            f"beta = {self.beta:.2g}, gamma = {self.gamma:.2g}, P from {self.p_min:.2g} to {self.p_max:.3g}.\n"
            f"Theorem 2 needs an initial error below {self.initial_error_allowed:.2g}; it is "
            f"{self.initial_error:.2g}. It bounds the rms error by {self.rms_error_bound:.2g}; it is "
            f"{self.rms_error:.2g}.\n"
            f"Theorem 3 bounds the error by {self.discretisation_bound:.2g}, if that is below "
            f"{self.discretisation_allowed:.2g}; the error peaks at {self.peak_error:.2g}.\n"
            "These bounds are far too loose to serve as a guarantee."
        )


def alonge_bounds(
    result: Run,
    estimator: str = "estimator",
    *,
    start: float = 0.0,
    stop: float | None = None,
    input: str | None = None,
    tight: bool = False,
) -> AlongeBounds:
    """The constants and bounds of Alonge's Theorems 2 and 3, beside the real error of an `EKF6`.

    Args:
        result: a run with the filter's `state` and `covariance`, and the motor's signals, in its log.
        estimator: the filter's name in the diagram.
        start, stop: the stretch to judge, in s; by default the whole run.
        input: the signal that drives the model, where the diagram is not a ready-made drive.
        tight: take S and beta as the best that the run itself allows, not as the proofs call for them.
    """
    block = block_of(result, estimator)
    if not isinstance(block, EKF6):
        raise ParameterError(f"Alonge's theorems are about EKF6, but {estimator!r} is a {type(block).__name__}.")
    state, covariance, *_ = logged(result, f"{estimator}.state", f"{estimator}.covariance", "motor.torque")
    t, period = ticks_of(result, state)
    rows = rows_between(t, start, stop)
    system = System(euler_filter(block.motor))
    t = t[rows]
    x = state.values[rows]
    P = covariance.values[rows]
    u = system.inputs_in(result, t, input)
    truth = system.assemble(true_states(result, t))
    Q = block._process_noise(period)
    R = as_matrix(block.R)
    A = system.linearised(x, u, period)[0]
    if not block.predictor:  # the theorems are about the covariance before a correction
        P = np.concatenate([P[:1], (A @ P @ transposed(A) + Q)[:-1]])
    spreads, q, r = (np.linalg.eigvalsh(each) for each in (P, Q, R))
    p_min = float(spreads.min())
    p_max = float(spreads.max())
    N = float(norms(A).max())
    if min(p_min, q[0]) <= 0:
        raise ParameterError(f"Alonge's theorems need a positive definite Q and P0, which {estimator!r} has not.")

    # A_k is affine in the state, so the paper's J_i are its changes along each state.
    corners = system.linearised(np.eye(7, 6), np.zeros((7, 2)), period)[0]
    slopes = norms(corners[:6] - corners[6])
    alpha = float(slopes.max())
    S = N * (1 + p_max / r[0])
    beta = 1 / (1 + p_max * S**2 / q[0])
    if tight:
        closed = A.copy()
        closed[:, :, :2] -= A @ P[:, :, :2] @ np.linalg.inv(P[:, :2, :2] + R)
        roots = np.linalg.cholesky(P)
        S = float(norms(closed).max())
        beta = 1 - float(norms(np.linalg.solve(roots[2:], (closed @ roots)[1:-1])).max()) ** 2
    gamma = 6 * q[-1] / p_min + 2 * (N * p_max / r[0]) ** 2 * r[-1] / p_min
    stepped = for_each_row(lambda x, u: system.step(x, u, period), truth[:-1], u[:-1])
    sigma = float(np.linalg.norm((truth[1:] - stepped)[:, :5], axis=1).max())  # a load that jumps is left out
    error = np.linalg.norm(x - truth, axis=1)
    stretch = math.sqrt(2 * p_max / beta) if beta > 0 else math.inf
    allowed = min(2 * S / alpha, beta * p_min / (8 * S * alpha * p_max))
    return AlongeBounds(
        M=float(slopes.sum()),
        alpha=alpha,
        N=N,
        S=float(S),
        p_min=p_min,
        p_max=p_max,
        beta=float(beta),
        gamma=float(gamma),
        initial_error_allowed=float(allowed),
        rms_error_bound=stretch * math.sqrt(gamma),
        truncation_error=sigma,
        discretisation_bound=stretch * sigma * math.sqrt(2 / p_min),
        discretisation_allowed=float(min(allowed, sigma / (2 * S))),
        initial_error=float(error[0]),
        rms_error=float(np.sqrt(np.mean(error**2))),
        peak_error=float(error.max()),
    )


@dataclass(frozen=True)
class YinConditions:
    """The sufficient conditions of the paper's appendix, with each state in its typical size.

    At each tick `t`: `delta` must not exceed 1, `transition_norm` must stay bounded, and
    `transition_determinant` away from zero. `gramian` has the least and the greatest eigenvalue of the
    reconstructibility Gramian of each stretch that ends at `gramian_t`; the least must stay above zero.
    """

    t: Array
    delta: Array
    transition_norm: Array
    transition_determinant: Array
    gramian_t: Array
    gramian: Array

    @property
    def hold(self) -> bool:
        """Whether all are met, as far as rounding lets one tell. That is no proof of convergence."""
        regular = abs(self.transition_determinant).min() > 1e-12 and np.isfinite(self.transition_norm).all()
        return bool(regular and self.delta.max() <= 1 and (self.gramian[:, 0] > 1e-20 * self.gramian[:, 1]).all())


def yin_conditions(
    result: Run,
    estimator: str = "estimator",
    *,
    start: float = 0.0,
    stop: float | None = None,
    input: str | None = None,
    horizon: int = 40,
) -> YinConditions:
    """The sufficient conditions of Yin's appendix, for a Kalman filter or a bank.

    A bank is judged by its merged estimate and its members' weighted R.

    Args:
        result: a run with the filter's `state` and `innovation_covariance` in its log.
        estimator: the filter's name in the diagram.
        start, stop: the stretch to judge, in s; by default the whole run.
        input: the signal that drives the model, where the diagram is not a ready-made drive.
        horizon: the ticks that each Gramian spans.
    """
    block = block_of(result, estimator)
    if not isinstance(block, KalmanFilter | BankBase):
        raise ParameterError(f"Yin's conditions need a Kalman filter, but {estimator!r} is a {type(block).__name__}.")
    state, spread = logged(result, f"{estimator}.state", f"{estimator}.innovation_covariance")
    t, period = ticks_of(result, state)
    rows = rows_between(t, start, stop)
    system = System(block)
    t = t[rows]
    x = state.values[rows]
    S = spread.values[rows]
    if not isinstance(horizon, int) or not 1 <= horizon <= len(t):
        raise ParameterError(f"horizon must be a whole number of ticks from 1 to {len(t)}, not {horizon!r}.")
    if isinstance(block, BankBase):
        weights = logged(result, f"{estimator}.probabilities")[0].values[rows]
        R = np.tensordot(weights, [as_matrix(member.R) for member in block._members], 1)
    else:
        R = np.broadcast_to(as_matrix(block.R), S.shape)
    delta = norms(R) * np.linalg.eigvalsh(np.linalg.inv(R) - np.linalg.inv(S))[:, -1]  # (A-23), as H P H' = S - R
    scales = system.scales(x.shape[1])
    G, H = system.linearised(x, system.inputs_in(result, t, input), period)
    G = G * scales / scales[:, None]
    whitened = np.linalg.solve(np.linalg.cholesky(R), H * scales)
    determinant = np.linalg.det(G)
    whole = len(t) // horizon * horizon
    if not determinant.all():
        raise ParameterError(f"The transition matrix is singular at t = {t[determinant == 0][0]:g} s: (A-24) fails.")
    back, seen = (each[:whole].reshape(-1, horizon, *each.shape[1:]) for each in (np.linalg.inv(G), whitened))
    blocks = [np.zeros(back[:, 0].shape), seen[:, -1]]  # the zeros keep a singular value for every state
    passage: Value = np.eye(len(scales))
    for k in range(horizon - 2, -1, -1):
        passage = back[:, k] @ passage
        blocks.append(seen[:, k] @ passage)
    gramian = np.linalg.svd(np.concatenate(blocks, axis=1), compute_uv=False)[:, [-1, 0]] ** 2
    return YinConditions(t, delta, norms(G), determinant, t[horizon - 1 : whole : horizon], gramian)
