"""Which unknowns the data can fix, and how closely."""

import math
from dataclasses import dataclass

import numpy as np

from ...blocks._base import Array
from .problem import Problem, Unknown, Values

_MARGIN = 4.0  # information counts only where it is this many times what noise alone would feign
_ROUNDING = 1e-10  # of an unknown's own information; what is left below that is rounding
_VAGUE = 0.7  # the standard deviation of a logarithm, beyond which a linearised problem means nothing
_UNLINKED = 0.01  # a value that moves less than this for each step of a held one does not depend on it
_STRETCHES = 12  # enough for a variance, and few enough for each to outlast the residual's memory
_BIAS_WEIGHT = 1.6  # a bias of any size, added in quadrature with this weight, leaves the interval about 95% sure
_NORMAL_95 = 1.960
_STUDENT_95 = 2.201  # for _STRETCHES - 1 degrees of freedom


class Evidence:
    """The problem, linearised at some values.

    Noise in a diagram's inputs, and the error of finite differences, make the residual seem to depend on values
    that the data say nothing about. So the slopes are taken twice, the second time with such errors drawn anew.
    The square of their difference is the information that errors feign, and it is taken off.
    """

    def __init__(self, problem: Problem, values: Values, second_slopes: Array) -> None:
        self.unknowns = problem.unknowns
        self._residual = np.concatenate(problem.residuals(values))
        self._slopes = problem.jacobian(values)
        difference = self._slopes - second_slopes
        self._seeming = self._slopes.T @ self._slopes
        self._feigned = difference.T @ difference
        self._spreads = np.array([each.spread for each in self.unknowns])

    def informed(self) -> list[str]:
        """As many unknowns as the data can fix at once: a pivoted Cholesky factorisation, best known first."""
        belief = self._spreads**-2.0
        by_ratio = np.array([each.scale is None for each in self.unknowns])
        least = np.maximum(belief, by_ratio / _VAGUE**2) + _ROUNDING * np.diag(self._seeming)
        weight = np.where(np.isfinite(self._spreads), self._spreads, 1.0) ** 2
        left = self._seeming - _MARGIN * self._feigned
        chosen: list[int] = []
        while candidates := [n for n in range(len(left)) if n not in chosen and left[n, n] > least[n]]:
            best = max(candidates, key=lambda n: left[n, n] * weight[n])
            left = left - np.outer(left[best], left[best]) / (left[best, best] + belief[best])
            chosen.append(best)
        return [self.unknowns[n].name for n in sorted(chosen)]

    def doubts(self, fitted: list[str]) -> dict[str, "Doubt"]:
        """For each unknown, given that those named were fitted and the others held."""
        free = np.array([each.name in fitted for each in self.unknowns])
        found = {each.name: Doubt(each, math.inf, {}) for each in self.unknowns if each.name not in fitted}
        if not free.any():
            return found
        information = self._seeming - self._feigned
        covariance = np.linalg.inv(information[free][:, free] + np.diag(self._spreads[free] ** -2.0))
        links = abs(covariance @ information[free][:, ~free])
        held = [each for each in self.unknowns if each.name not in fitted]
        for row, unknown in enumerate(each for each in self.unknowns if each.name in fitted):
            influence = self._slopes[:, free] @ covariance[row]
            white = _NORMAL_95 * math.sqrt(covariance[row, row]) if covariance[row, row] > 0 else math.inf
            in_time = _scatter(influence, self._residual)
            in_frequency = _scatter(_spectrum(influence), _spectrum(self._residual))
            own = max(white, _STUDENT_95 * in_time, _STUDENT_95 * in_frequency)
            borrowed = {
                other.name: _NORMAL_95 * link * other.spread
                for other, link in zip(held, links[row], strict=True)
                if link > _UNLINKED or math.isfinite(other.spread)
            }
            found[unknown.name] = Doubt(unknown, own, borrowed)
        return found


@dataclass(frozen=True)
class Doubt:
    """Half of a 95% interval, in the unknown's measure: its `own` part, and that `borrowed` from each held value."""

    unknown: Unknown
    own: float
    borrowed: dict[str, float]

    @property
    def total(self) -> float:
        return math.hypot(self.own, *self.borrowed.values())

    def covering(self, value: float, other: float) -> "Doubt":
        """The doubt about `other`, where this is that about `value`: their distance counts as a known bias."""
        shift = abs(self.unknown.measure(other) - self.unknown.measure(value))
        return Doubt(self.unknown, math.hypot(self.own, _BIAS_WEIGHT * shift), self.borrowed)

    def interval(self, value: float) -> tuple[float, float]:
        unknown = self.unknown
        centre = unknown.measure(value)
        low, high = unknown.value(centre - self.total), unknown.value(centre + self.total)
        return max(low, unknown.low), min(high if math.isfinite(self.total) else math.inf, unknown.high)


def _spectrum(values: Array) -> Array:
    """The same vector in an orthonormal basis of cosines. A misfit that repeats hides in time, but not here."""
    from scipy.fft import dct, next_fast_len

    return np.asarray(dct(values, n=next_fast_len(len(values), real=True), norm="ortho"))


def _scatter(influence: Array, residual: Array) -> float:
    """An estimate's standard deviation, from how far stretches of the data disagree about it.

    Unlike the textbook formula it holds for a residual that is not white. The stretches have equal influence.
    """
    weight = np.cumsum(influence**2)
    if not weight[-1] > 0:
        return 0.0
    stretch = np.minimum((weight / weight[-1] * _STRETCHES).astype(int), _STRETCHES - 1)
    pulls = np.bincount(stretch, influence * residual, _STRETCHES)
    return math.sqrt(_STRETCHES * np.var(pulls, ddof=1))
