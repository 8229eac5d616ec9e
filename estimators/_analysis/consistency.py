"""Whether a filter's errors are as large as its covariance says."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...blocks._base import Array, ParameterError, Value
from .runs import Run, block_of, logged, rows_between
from .systems import System, true_states


@dataclass(frozen=True)
class Consistency:
    """A squared error, normalised by the filter's own covariance, at each tick `t`.

    For a consistent filter it is chi-square with `degrees` of freedom: a share `confidence` of the `values`
    lies within `bounds`, and their `mean` within `mean_bounds`, which allow for correlation from tick to tick.
    """

    t: Array
    values: Array
    degrees: int
    confidence: float
    bounds: tuple[float, float]
    mean: float
    mean_bounds: tuple[float, float]

    @property
    def inside(self) -> float:
        """The share of the values within `bounds`."""
        return float(np.mean((self.values >= self.bounds[0]) & (self.values <= self.bounds[1])))

    @property
    def verdict(self) -> Literal["consistent", "overconfident", "pessimistic"]:
        """An overconfident filter errs by more than it says, and a pessimistic one by less."""
        if self.mean < self.mean_bounds[0]:
            return "pessimistic"
        return "consistent" if self.mean <= self.mean_bounds[1] else "overconfident"

    def __str__(self) -> str:
        return (
            f"{self.verdict}: the mean is {self.mean:.3g}, against {self.mean_bounds[0]:.3g} to "
            f"{self.mean_bounds[1]:.3g}; {self.inside:.1%} of the ticks are within their {self.confidence:.0%} bounds"
        )


def innovation_consistency(
    result: Run,
    estimator: str = "estimator",
    *,
    start: float = 0.0,
    stop: float | None = None,
    confidence: float = 0.95,
) -> Consistency:
    """The normalised innovation squared (NIS), which needs no truth.

    Args:
        result: a run with the filter's `innovation` and `innovation_covariance` in its log.
        estimator: the filter's name in the diagram.
        start, stop: the stretch to judge, in s; by default the whole run.
        confidence: the share that the bounds are to hold.
    """
    innovation, spread = logged(result, f"{estimator}.innovation", f"{estimator}.innovation_covariance")
    rows = rows_between(innovation.t, start, stop)
    measured = innovation.values[rows].any(axis=1)  # a missing sample leaves an innovation of exactly zero
    if not measured.any():
        raise ParameterError(f"{estimator!r} has no innovation in this stretch: it had nothing to measure.")
    t, errors, covariances = (each[rows][measured] for each in (innovation.t, innovation.values, spread.values))
    return _judge(t, errors, covariances, confidence)


def error_consistency(
    result: Run,
    estimator: str = "estimator",
    *,
    truth: str | None = None,
    start: float = 0.0,
    stop: float | None = None,
    confidence: float = 0.95,
) -> Consistency:
    """The normalised estimation error squared (NEES).

    Args:
        result: a run with the filter's `state` and `covariance` in its log.
        estimator: the filter's name in the diagram.
        truth: the signal that holds the true state. A motor's estimator needs none: it is compared with the block
            "motor", in those states whose truth the log tells.
        start, stop: the stretch to judge, in s; by default the whole run.
        confidence: the share that the bounds are to hold.
    """
    state, covariance = logged(result, f"{estimator}.state", f"{estimator}.covariance")
    rows = rows_between(state.t, start, stop)
    t = state.t[rows]
    x = state.values[rows]
    P = covariance.values[rows]
    if truth is not None:
        actual = np.reshape(logged(result, truth)[0].at(t), (len(t), -1))
        if actual.shape != x.shape:
            raise ParameterError(f"{truth} has {actual.shape[1]} elements, but the state has {x.shape[1]}.")
        return _judge(t, x - actual, P, confidence)
    system = System(block_of(result, estimator))
    if system.motor is None:
        raise ParameterError(f"Name the signal that holds the true state of {estimator!r}, as in truth='plant.x'.")
    known = true_states(result, t)
    kept = [n for n, name in enumerate(system.names) if name in known]
    return _judge(t, (x - system.assemble(known))[:, kept], P[:, kept][:, :, kept], confidence)


def _judge(t: Array, errors: Array, covariances: Array, confidence: float) -> Consistency:
    from scipy.special import chdtri

    if not 0 < confidence < 1:
        raise ParameterError(f"confidence must lie between 0 and 1, as in 0.95, not {confidence!r}.")
    try:
        white = np.linalg.solve(np.linalg.cholesky(covariances), errors[..., None])[..., 0]
    except np.linalg.LinAlgError:
        raise ParameterError("The covariance is singular in this stretch. Give a later start, or P0 > 0.") from None
    values = np.sum(white**2, axis=1)
    degrees = errors.shape[1]
    tails = np.array([1 + confidence, 1 - confidence]) / 2
    samples = len(t) / _correlation_length(white)
    low, high = chdtri(degrees, tails).tolist()
    least, most = (chdtri(degrees * samples, tails) / samples).tolist()
    return Consistency(t, values, degrees, confidence, (low, high), float(values.mean()), (least, most))


def _correlation_length(white: Array) -> Value:
    """How many ticks count as one sample of a square: the sum of the squared autocorrelations while positive."""
    varying = white - white.mean(axis=0)
    lengths = []
    for column in np.fft.irfft(abs(np.fft.rfft(varying, 2 * len(white), axis=0)) ** 2, axis=0)[: len(white)].T:
        correlation = column[1 : np.argmax(column <= 0)] / (column[0] or 1.0)
        lengths.append(1 + 2 * np.sum(correlation**2))
    return np.mean(lengths)
