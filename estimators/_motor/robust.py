"""The default estimator."""

from typing import Any

import numpy as np

from ...blocks._base import Value
from ...blocks._core import Declaration, Events, State, parameter
from ...blocks._drive import Base, Motor, circuit_of
from ...blocks._symbols import cross
from .._filters.gaussian import Correction, as_matrix, correct, is_present, unpack_lower
from .._filters.kalman import Extended
from .._filters.model import Method, Model
from .._filters.sampled import between
from . import lock_on
from .models import TUNED_PERIOD, EightStateModel
from .screening import ScreenHistory, Verdict, screen

_SPEED, _PARAMETERS = 4, slice(6, 8)
_FADE_TIME = 0.5  # s in which a parameter that cannot be seen comes to count as known
_LOST_TIME = 0.04  # s of disagreeing with the terminals, after which the filter starts afresh


class RobustEKF(Extended):
    """The default: an eight-state filter that adapts Rs and Lm, rides out faults and locks on to a turning motor.

    It learns the current's noise as it runs, with `R` as the floor. It uses the inertia if the motor has one, and
    only then gives `load_torque`. Rs adapts only while its voltage drop is a visible share of the whole, and Lm
    only while the flux moves. It cannot find Rr: in a steady state, a wrong Rr looks just like a wrong speed.
    """

    motor: Motor
    linearise: Method | None = parameter(default="midpoint", kw_only=True)

    def _setup(self) -> tuple[Model, dict[str, Any]]:
        model = EightStateModel(self.motor)
        self._base, squares = np.array(self.motor.base), model.scales**2
        self._relocked = squares * [1e-2, 1e-2, 1e-2, 1e-2, 1e-3, 0.1, 4e-3, 4e-3]
        return model, {
            "x0": np.array([0, 0, 0, 0, 0, 0, self.motor.Rs, self.motor.Lm]),
            "Q": squares * [2e-6, 2e-6, 1e-9, 1e-9, 1e-9 if self.motor.inertia else 1e-7, 1e-4, 1e-8, 1e-10],
            "R": 4e-6 * squares[0],
            "P0": squares * [1e-3, 1e-3, 1e-4, 1e-4, 0.1, 1e-2, 0.04, 0.04],
            "Q_period": TUNED_PERIOD,
        }

    def declare(self) -> list[Declaration]:
        sizes = {"sensor": len(ScreenHistory._fields), "terminals": lock_on.SIZE, "timers": 2}
        return [*super().declare(), *(State(shape=size, name=name) for name, size in sizes.items())]

    def caption(self) -> str:
        return "robust EKF"

    def step(self, x: Value, P: Value, events: Events, **values: Value) -> Value:
        start, end, kept = self._recall(values)
        voltage, before = between(start, end)["voltage"], x + self._disturbance(events)
        x, P = self._predict(before, unpack_lower(P), voltage, self.period, self._rise(self._model, start, end))
        present = is_present(values["current"])
        y = np.where(present, values["current"], x[:2])
        least, rated = np.trace(as_matrix(self.R)) / 2, Base(*self._base).current
        verdict = screen(values["sensor"], y, present, before[:2], x[:2], least, rated, self.period)
        found = self._weighted_correction(x, P, y, verdict, verdict.noise - least)
        found, watch = self._supervise(found, voltage, y, x[:2] - before[:2], verdict, values)
        return kept | watch | self._publish(found) | {"sensor": verdict.memory}

    def _visibility(self, x: Value, P: Value) -> Value:
        """For Rs and for Lm, from 0 where it cannot be seen to 1."""
        c, current, flux = circuit_of(self.motor), x[:2], x[2:4]
        motion = np.sum(c.flux_slope(current, flux, x[_SPEED]) ** 2)
        drop = x[6] ** 2 * (current @ current)
        share = np.sqrt(drop / (drop + c.coupling**2 * motion + 1e-12))
        # Where the flux moves less than the speed's uncertainty could move it, noise would drag Lm down.
        standing_out = motion / (motion + 30 * P[_SPEED, _SPEED] * (flux @ flux) + 1e-12)
        return np.stack([np.clip(share / 0.1 - 1, 0, 1), standing_out])

    @staticmethod
    def _loading(x: Value) -> Value:
        """From 0 to 1. With no load, a change of Rs looks like one of speed, so Rs must not wander then."""
        current, flux = x[:2], x[2:4]
        share = cross(flux, current) ** 2 / ((flux @ flux) * (current @ current) + 1e-12)
        return np.clip(10 * share - 0.1, 0, 1)

    def _weighted_correction(self, x: Value, P: Value, y: Value, verdict: Verdict, extra_noise: Value) -> Correction:
        """A partial update: each parameter takes the share of its correction by which it is visible."""
        innovation, visible = y - x[:2], self._visibility(x, P)
        spread = np.append(np.ones(6), np.sqrt(visible * np.stack([self._loading(x), 1.0])))
        # Noisy readings come with voltage errors. A believed outlier moves the current, and hardly the speed.
        doubt = 0.3 / TUNED_PERIOD * self.period * verdict.noise
        doubt = doubt + np.where(verdict.outlier & verdict.trusted, 0.04 * (innovation @ innovation), 0.0)
        P = P + self._process_noise(self.period) * np.outer(spread, spread) + doubt * np.diag([1.0, 1.0, *[0.0] * 6])
        S = P[:2, :2] + as_matrix(self.R) + extra_noise * np.eye(2)
        found = correct(x, P, innovation, P[:, :2], S, verdict.trusted)
        withheld = np.append(np.zeros(6), 1 - visible)
        P = found.P + np.outer(withheld, withheld) * (P - found.P)
        fading = np.diagonal(P) > 1e-8 * self.x0**2  # it stops long before subnormal numbers, which are slow
        fade = 1 - np.where(fading, withheld * (self.period / _FADE_TIME), 0.0)
        return found._replace(x=self._model.constrain(found.x + withheld * (x - found.x)), P=P * np.outer(fade, fade))

    def _supervise(
        self, found: Correction, voltage: Value, y: Value, expected: Value, verdict: Verdict, values: dict[str, Value]
    ) -> tuple[Correction, dict[str, Value]]:
        """Take the state from the terminals instead, at first if current already flows, and whenever lost."""
        c, base, period = circuit_of(self.motor), Base(*self._base), self.period
        settling, lost = values["timers"]
        flowing = verdict.first & (y @ y > (0.3 * base.flux / c.Lm) ** 2)
        settling = np.where(flowing, lock_on.SETTLING_TIME, np.maximum(settling - period, 0.0))
        current = np.where(verdict.trusted | (settling > 0), y, found.x[:2])
        rise = np.where(verdict.jumped & (settling == 0), expected, verdict.rise)
        terminals = lock_on.follow(values["terminals"], c, voltage, current, rise, period)
        speed, flux, clear = lock_on.guess(terminals, c, base, y, period)
        astray = clear & (abs(speed - found.x[_SPEED]) > 0.1 * base.electrical_speed + 0.3 * abs(speed))
        lost = np.where(astray, lost + period, 0.0)
        afresh = (settling > 0) | (lost > _LOST_TIME)
        load = 0.0 if self.motor.inertia is None else c.torque(y, flux)
        seed = np.concatenate([y, flux, np.stack([speed, load]), self.x0[_PARAMETERS]])
        found = found._replace(x=np.where(afresh, seed, found.x), P=np.where(afresh, np.diag(self._relocked), found.P))
        found = found._replace(prior=np.where(afresh, 1e30 * np.eye(8), found.prior))  # no smoothing across it
        return found, {"terminals": terminals, "timers": np.stack([settling, np.where(afresh, 0.0, lost)])}
