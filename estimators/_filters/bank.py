"""Several filters side by side, weighted by how well each explains the measurements."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ...blocks._base import OptionalValue, Value
from ...blocks._core import Declaration, Events, Output, State, parameter
from .gaussian import Correction, as_matrix, is_present, log_likelihood, pack_lower, symmetric, unpack_lower
from .kalman import KalmanFilter
from .sampled import Filter, between, measurement

_LEAST = 1e-30  # the floor of a probability that has to be divided by
_HOPELESS = -1e30  # the floor of a log weight
_FAINTEST = -600.0  # the floor of an exponent: it stops short of underflow, which is slow


def _normalise(logs: Value) -> tuple[Value, Value]:
    """Log weights shifted to sum to one, and the weights. None falls to minus infinity."""
    logs = np.maximum(logs - np.max(logs), _HOPELESS)
    weights = np.exp(np.maximum(logs, _FAINTEST))
    total = np.sum(weights)
    return logs - np.log(total), weights * (1 / total)


def _weigh(log_weights: Value, found: list[Correction], present: Value) -> tuple[Value, Value, Value]:
    """The new log weights, the weights, and which members are sound. One that has diverged has no weight."""
    evidence = np.stack([log_likelihood(each.innovation, each.S) for each in found])
    sound = np.isfinite(evidence + np.stack([each.x @ each.x + np.trace(each.P) for each in found]))
    logs = np.maximum(log_weights + np.where(present, evidence, 0.0), _HOPELESS)
    logs, weights = _normalise(np.where(sound, logs, -np.inf))
    return np.where(sound, logs, np.log(_LEAST)), weights * sound, sound  # with none sound, all weights are NaN


def _merge(weights: Value, means: list[Value], covariances: list[Value]) -> tuple[Value, Value]:
    """The mean and covariance of a mixture."""
    mean = sum(w * x for w, x in zip(weights, means, strict=True))
    parts = zip(weights, means, covariances, strict=True)
    return mean, symmetric(sum(w * (P + np.outer(x - mean, x - mean)) for w, x, P in parts))


def _interact(
    log_weights: Value, transition: Value, means: list[Value], covariances: list[Value]
) -> tuple[list[Value], list[Value], Value]:
    """Each member's start, mixed from all, and the log of its prior weight: Yin's (29) to (32)."""
    weights = np.exp(np.maximum(log_weights, _FAINTEST))
    joint = np.maximum(weights[:, None] * transition, _LEAST)
    prior = np.sum(joint, axis=0)
    mixed = [_merge(column * (1 / total), means, covariances) for column, total in zip(joint.T, prior, strict=True)]
    return [mean for mean, _ in mixed], [covariance for _, covariance in mixed], np.log(prior)


class BankBase(Filter):
    """A member that diverges starts again from the others' estimate. If all do at once, the run fails."""

    transition: OptionalValue = parameter(
        default=None,
        at_least=0,
        kw_only=True,
        doc="The Markov matrix: `transition[i][j]` is the chance that member j follows member i. By default the "
        "chance to stay is 0.8. A static bank ignores it, and a self-tuning one multiplies it by each pair's "
        "likelihood.",
    )
    probabilities: OptionalValue = parameter(
        default=None, at_least=0, kw_only=True, doc="The members' probabilities at the start; by default equal."
    )
    forgetting: float = parameter(
        default=0.1,
        at_least=0,
        at_most=1,
        kw_only=True,
        doc="The share of the given `transition` that a self-tuning bank mixes back in at each tick. At 0 the "
        "matrix collapses within a few dozen ticks, to a floor of 1e-30 from which only a gross outlier revives "
        "a member.",
    )

    def _setup(self) -> tuple[tuple[KalmanFilter, ...], str]:
        """The members, and how they interact."""
        raise NotImplementedError

    def prepare(self) -> None:
        self._members, self._mixing = self._setup()
        members = self._members
        if not isinstance(members, tuple) or not members or not all(isinstance(m, KalmanFilter) for m in members):
            raise self.refuse("members must be a list of one or more filters, such as EKF or UKF.")
        if len({(np.size(m.x0), len(as_matrix(m.R)), m._model._measured) for m in members}) > 1:
            raise self.refuse("members must all have the same number of states and the same measurements.")
        n = len(members)
        if self.transition is None:
            self.transition = np.where(np.eye(n), 0.8, 0.2 / (n - 1)) if n > 1 else np.ones((1, 1))
        if self.probabilities is None:
            self.probabilities = np.full(n, 1 / n)
        for name, shape in (("transition", (n, n)), ("probabilities", (n,))):
            if np.shape(value := getattr(self, name)) != shape:
                raise self.refuse(f"{name} has shape {np.shape(value)}, but {n} members call for {shape}.")
            if not np.allclose(np.sum(value, axis=-1), 1, rtol=0, atol=1e-6):
                raise self.refuse(f"{name} must sum to 1{' along each row' if len(shape) == 2 else ''}.")
        self._means = np.stack([np.asarray(member.x0) for member in members])
        self._covariances = np.stack([member._packed_start for member in members])
        self._logs = np.log(np.maximum(self.probabilities, _LEAST))
        self._tunes = self._mixing == "self-tuning"
        self._model = members[0]._model

    def declare(self) -> list[Declaration]:
        first = self._members[0]
        n = len(self._members)
        return [
            *self._outline(self._model, np.size(first.x0), len(as_matrix(first.R))),
            Output("probability", shape=n, name="probabilities"),
            Output("probability", shape=(n, n), name="transition", logged=False, when="_tunes"),
            State("_means", name="x"),
            State("_covariances", name="P"),
            State("_logs", name="log_weights"),
            State("transition", name="markov", when="_tunes"),
        ]

    def caption(self) -> str:
        kinds = {"static": "MM", "interacting": "IMM", "self-tuning": "MC-MM"}
        return f"{kinds[self._mixing]} of {len(self._members)}"

    def step(self, x: Value, P: Value, log_weights: Value, markov: Value, events: Events, **values: Value) -> Value:
        start, end, kept = self._recall(values)
        u = self._model._input(between(start, end))
        rise = self._rise(self._model, start, end)
        y = measurement(self._model, values, len(as_matrix(self._members[0].R)))
        y = np.where(np.isfinite(y @ y), y, np.nan)  # one too large to square could not be weighed
        means = list(x + self._disturbance(events))
        covariances = [unpack_lower(packed) for packed in P]
        transition = self._retune(markov, means, covariances, u, rise, y) if self._tunes else self.transition
        if self._mixing != "static":
            means, covariances, log_weights = _interact(log_weights, transition, means, covariances)
        found = []
        for member, mean, covariance in zip(self._members, means, covariances, strict=True):
            mean, covariance = member._predict(mean, covariance, u, self.period, rise)
            found.append(member._correct(mean, covariance + member._process_noise(self.period), y))
        log_weights, weights, sound = _weigh(log_weights, found, is_present(y))  # Yin's (33) to (35)

        def gathered(name: str, otherwise: Value = 0.0) -> list[Value]:
            return [np.where(ok, getattr(each, name), otherwise) for ok, each in zip(sound, found, strict=True)]

        mean, covariance = _merge(weights, gathered("x"), gathered("P"))  # (36) and (37)
        innovation, spread = _merge(weights, gathered("innovation"), gathered("S"))
        results = (
            kept
            | self._model._report(mean, covariance)
            | {
                "covariance": covariance,
                "innovation": innovation,
                "innovation_covariance": spread,
                "probabilities": weights,
                "transition": transition,
                "x": np.stack(gathered("x", mean)),
                "P": np.stack([pack_lower(each) for each in gathered("P", covariance)]),
                "log_weights": log_weights,
                "markov": transition,
            }
        )
        return self._unless_gated(values, results)

    def _retune(
        self, markov: Value, means: list[Value], covariances: list[Value], u: Value, rise: Value, y: Value
    ) -> Value:
        """Yin's (20) to (27), with rows normalised: member i's prediction, judged by member j's noise."""
        blended = (1 - self.forgetting) * markov + self.forgetting * self.transition
        rows = []
        for member, mean, covariance, row in zip(self._members, means, covariances, blended, strict=True):
            mean, covariance = member._predict(mean, covariance, u, self.period, rise)
            evidence = []
            for judge in self._members:
                expected, _, spread = judge._expect(mean, covariance + self._switching_noise(member, judge))
                evidence.append(log_likelihood(y - expected, symmetric(spread + as_matrix(judge.R))))
            # The row multiplies the likelihoods outside the logarithm, which saves one for every entry.
            logs = np.where(is_present(y), np.stack(evidence), 0.0)
            logs = np.where(np.isfinite(logs), logs, _HOPELESS)
            weights = np.maximum(row, _LEAST) * np.exp(np.maximum(logs - np.max(logs), _FAINTEST))
            rows.append(weights * (1 / np.sum(weights)))
        return np.stack(rows)

    def _switching_noise(self, before: KalmanFilter, after: KalmanFilter) -> Value:
        """Yin's D_ij of (21) and (28). The paper gives it no values, so as a departure Q_j stands in for it."""
        return after._process_noise(self.period)


class Bank(BankBase):
    """A bank of any number of filters with the same states, weighted by how well each explains the measurements.

    Its ports are the first member's, and `probabilities`. The bank's period and input timing apply to all. A member
    that diverges starts again from the others' estimate. If all do at once, the run fails.
    """

    members: Sequence[KalmanFilter] = parameter(
        doc="The filters, such as `EKF` or `UKF`. They must have the same states and measurements."
    )
    mixing: Literal["static", "interacting", "self-tuning"] = parameter(
        default="interacting",
        doc='"static" members never exchange estimates. "interacting" (IMM) mixes them at each tick by '
        '`transition`, and "self-tuning" also adapts that matrix.',
    )

    def _setup(self) -> tuple[tuple[KalmanFilter, ...], str]:
        return tuple(self.members), self.mixing
