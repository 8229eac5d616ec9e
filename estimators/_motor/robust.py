"""The default estimator. docs/robust-ekf.md has its equations, and says which module holds each part."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks._base import OptionalNumber, Value
from ...blocks._core import Declaration, Events, Output, State, parameter
from ...blocks._drive import Base, Motor, circuit_of, inverse_clarke, polarity
from .._filters.gaussian import (
    Correction,
    as_factor,
    as_matrix,
    correct,
    is_present,
    pack_lower,
    symmetric,
    unpack_lower,
)
from .._filters.kalman import Extended
from .._filters.model import Method, Model
from .._filters.sampled import between
from . import causes, lock_on, process_noise
from .alarms import MOVED, Alarms, remembered
from .causes import Causes, Noise, Winding
from .imperfect import AT, CLASSIC, SIZE, ImperfectModel, Inputs, States
from .linearisation import Anchor, Linearisation
from .models import TUNED_PERIOD, EightStateModel, acceleration
from .screening import ScreenHistory, Verdict, screen
from .supervision import Timers
from .visibility import Motion, Recent, Sight, sight

# Variances, as shares of each state's rated value squared, so that one tuning serves every motor.
_Q = States(current=2e-6, flux=1e-9, electrical_speed=1e-9, load=1e-4, Rs=1e-8, Lm=1e-10)  # in each TUNED_PERIOD
_Q_SPEED_WITHOUT_INERTIA = 1e-7  # the torque then says nothing of the speed
_P0 = States(current=1e-3, flux=1e-4, electrical_speed=0.1, load=1e-2, Rs=0.04, Lm=0.01)  # it may be coasting
_P_AFRESH = States(current=1e-2, flux=1e-2, electrical_speed=1e-3, load=0.1, Rs=4e-3, Lm=4e-3)  # of the terminals' fit
_R = 4e-6  # about a 10-bit converter

# The further parameters' defaults, as shares of rated values.
_ERROR_VOLTAGE_STD = 0.01  # 1.5 us of dead time at 4 kHz
_OFFSET_STD = 0.007
_LEAKAGE_STD = 0.03  # of the rated impedance; a fifth of a usual leakage
_RR_STD = 0.2  # of Rr; 50 K
_CURRENT_BAND = 0.01

_FADE_TIME = 0.5  # s in which Rs or Lm, while it cannot be seen, comes to count as known
_FADED_RS = 1e-4  # the spreads at which that stops, as shares of Rs
_FADED_LM = 0.03  # and of Lm
_ADOPTION_TIME = 0.3  # s in which the slip takes up the Rr that an excitation shows
_NO_SMOOTHING = 1e30  # a prior so wide that a smoother carries nothing back across it

_MEMORIES: dict[str, Any] = {
    "sensor": ScreenHistory,
    "timers": Timers,
    "recent": Recent,
    "anchor": Anchor,
    "alarms": Alarms,
}
_FAULT = np.eye(SIZE)[AT.fault]
_SENSING = np.eye(SIZE)[AT.current] + np.eye(SIZE)[AT.offset] + _FAULT
"""The measurement's matrix."""


def _further(unit: str, doc: str) -> Any:
    return parameter(default=None, unit=unit, at_least=0, kw_only=True, doc=doc)


class RobustEKF(Extended):
    """The default: a filter that learns a real drive's errors, rides out faults and locks on to a turning motor.

    `Q`, `P0`, `x0`, `state`, `std` and `covariance` speak of eight states: current, flux, electrical speed, load
    torque, Rs and Lm. It also learns the inverter's `error_voltage`, the sensors' `current_offset`, the `leakage`
    and the `saturation`, each only while it can be seen. A `_std` of zero turns one off. It follows `Rr` only while
    the flux is made to swing: in a steady state, a wrong Rr looks just like a wrong speed.

    `speed_trusted` is 0 where the speed cannot be relied on, as at zero stator frequency, and else 1. It learns the
    current's noise, with `R` as the floor. It uses the inertia if the motor has one, and only then gives `load_torque`.

    Example:
        >>> motor = db.Motor.load("motulator-2200w")
        >>> warm = motor.replace(Rs=1.2 * motor.Rs)
        >>> drive = studies.sensorless_drive(motor, estimators.RobustEKF(motor), plant=warm)
        >>> print(f"{drive.run(2.0)['estimator.Rs'].at(2.0) / motor.Rs:.1f}")
        1.2
    """

    motor: Motor = parameter(
        doc="The motor as the filter believes it to be at the start. It needs the rated voltage and frequency."
    )
    linearise: Method | None = parameter(default="midpoint", kw_only=True)
    error_voltage_std: OptionalNumber = _further(
        "V", "How much voltage each phase of the inverter may lose; by default 1% of the rated peak."
    )
    offset_std: OptionalNumber = _further("A", "How far the current may be offset; by default 0.7% of the rated peak.")
    leakage_std: OptionalNumber = _further("H", "How far the total leakage may be off; by default 0.03 per unit.")
    saturation_std: float = parameter(
        default=0.15,
        at_least=0,
        kw_only=True,
        doc="The share of the magnetising current that saturation may add.",
    )
    Rr_std: OptionalNumber = _further("ohm", "How far Rr may be off; by default 20%.")
    current_band: OptionalNumber = parameter(
        default=None,
        unit="A",
        above=0,
        kw_only=True,
        doc="The current within which the inverter's error passes through zero; by default 1% of the rated peak.",
    )

    def _setup(self) -> tuple[Model, dict[str, Any]]:
        model = EightStateModel(self.motor)
        squares = model.scales**2
        noise = _Q if self.motor.inertia else _Q._replace(electrical_speed=_Q_SPEED_WITHOUT_INERTIA)
        self._afresh = squares * _P_AFRESH.vector()[:CLASSIC]
        return model, {
            "x0": States(Rs=self.motor.Rs, Lm=self.motor.Lm).vector()[:CLASSIC],
            "Q": squares * noise.vector()[:CLASSIC],
            "R": _R * squares[0],
            "P0": squares * _P0.vector()[:CLASSIC],
            "Q_period": TUNED_PERIOD,
        }

    def prepare(self) -> None:
        super().prepare()
        base = self.motor.base
        defaults = {
            "error_voltage_std": _ERROR_VOLTAGE_STD * base.voltage,
            "offset_std": _OFFSET_STD * base.current,
            "leakage_std": _LEAKAGE_STD * base.voltage / (base.current * base.electrical_speed),
            "current_band": _CURRENT_BAND * base.current,
        }
        for name, default in defaults.items():
            if getattr(self, name) is None:
                setattr(self, name, float(default))
        self._base = np.array(base)
        self._imperfect = ImperfectModel(self.motor)
        self._further_start = pack_lower(np.diag(self._first_variances().vector()))[len(self._packed_start) :]

    def _first_variances(self) -> States:
        """Of the further states."""
        spreads = States(
            error_voltage=self.error_voltage_std,
            leakage_error=self.leakage_std,
            saturation=self.saturation_std,
            Rr_error=_RR_STD * self.motor.Rr if self.Rr_std is None else self.Rr_std,
            offset=self.offset_std,
        )
        return States(*(spread**2 for spread in spreads))

    def declare(self) -> list[Declaration]:
        return [
            *super().declare(),
            *self._imperfect.further_ports(),
            Output("resistance", name="Rr"),
            Output("any", shape=(), name="speed_trusted"),
            State(shape=SIZE - CLASSIC, name="further_x"),
            State("_further_start", name="further_P"),
            State(shape=(), name="adopted_Rr_error"),
            State(shape=lock_on.SIZE, name="terminals"),
            State(shape=causes.SIZE, name="causes"),
            State(shape=MOVED, name="corrections"),
            *(State(shape=len(kind._fields), name=name) for name, kind in _MEMORIES.items()),
        ]

    def caption(self) -> str:
        return "robust EKF"

    def _notes(self) -> dict[str, str]:
        further = "error_voltage, leakage_error, saturation, Rr_error, offset (2), fault (2)"
        return (
            super()._notes()
            | {name: ", ".join(kind._fields) for name, kind in _MEMORIES.items()}
            | {"causes": "noise, load and fault: what each says of the estimate's error, and how likely it is"}
            | {"corrections": "what the recent ones have come to in current, flux, speed and load"}
            | {"further_x": f"the estimate goes on: {further}; SI units", "further_P": "the further rows of P"}
        )

    @property
    def _tracked(self) -> Model:
        return self._imperfect

    def _belief(self, states: Mapping[str, Value]) -> tuple[Value, Value]:
        return np.concatenate([states["x"], states["further_x"]]), np.concatenate([states["P"], states["further_P"]])

    def _transition(self, x: Value, linearisation: Value, period: Value) -> Value:
        return Linearisation.of(linearisation).transition(self._imperfect, self.linearise or self.method, period)

    def step(self, x: Value, P: Value, events: Events, **values: Value) -> Value:
        model = self._imperfect
        base = Base(*self._base)
        period = self.period
        start, end, kept = self._recall(values)
        timers = Timers(*values["timers"])
        before, packed = self._belief(values | {"x": x + self._disturbance(events), "P": P})
        P = unpack_lower(packed)
        s = States.of(before)
        c = model.circuit(before)

        # Where the motor is, and what can be seen from there.
        inputs, slope, phases = self._inputs(before, between(start, end)["voltage"], values["adopted_Rr_error"])
        now = Motion.of(s, slope)
        recent = Recent(*values["recent"]).after(now, timers.resting > 0, base, period)
        speed_variance = P[AT.electrical_speed, AT.electrical_speed]
        seen = sight(s, slope, now, recent, speed_variance, c, base)

        # Predict.
        sensor = ScreenHistory(*values["sensor"])
        anchor, point = Anchor(*values["anchor"]).follow(s, s.flux * (1 / now.flux), sensor.noise, base, period)
        at = Linearisation.about(point, inputs, now.frequency, seen, period)
        G = self._transition(before, at.vector(), period)
        x = model.advance(before, inputs, self._rise(self._model, start, end), period, self.method)
        P = symmetric(G @ P @ G.T)

        # Judge the reading.
        expected = model.measure(x)
        present = is_present(values["current"])
        y = np.where(present, values["current"], expected)
        innovation = y - expected
        noise_floor = np.trace(as_matrix(self.R)) / 2
        verdict = screen(sensor, y, present, model.measure(before), expected, noise_floor, base.current, period)
        R = as_matrix(self.R) + (verdict.noise - noise_floor) * np.eye(2)

        # Allow for what the model leaves out.
        Q = self._process_noise(period)
        first = self._first_variances()
        crossings = process_noise.zero_crossings(phases, s, P, first, seen, c, period)
        P = (
            P
            + process_noise.tuned(Q, seen)
            + process_noise.drift(first, s, slope, P, seen, base, period)
            + process_noise.sensor(verdict, innovation, s, slope, base, period)
            + crossings
            + process_noise.bending(s, P, model.saturating(s.flux), inputs.axis, c, period)
        )

        # Weigh what may have caused the innovation.
        per_load = 1.0 if self.motor.inertia is None else acceleration(self.motor, -1.0, 0.0)
        winding = Winding.at(c, base, inputs.axis, now.flux, recent.frequency, per_load, Q[AT.load, AT.load] / period)
        telling = verdict.trusted & ~(verdict.wrong_estimate | verdict.lasting)  # else the screen has the cause
        miss = as_factor(telling) * winding.in_frame(innovation)
        spread = np.trace(_SENSING @ P @ _SENSING.T + R) / 2
        alarms = Alarms(*values["alarms"]).listened(miss, spread, period)
        noise = Noise(verdict.noise, alarms.model_noise(spread, verdict.noise, np.trace(crossings)))
        fault_rate = alarms.fault_rate(winding.in_frame(s.fault), verdict.noise)
        weighed = Causes.of(values["causes"]).predicted(winding, noise, fault_rate, base, period)
        weighed = weighed.weighed(miss, telling, noise)

        # Allow for the likely cause.
        corrections = remembered(values["corrections"], G, period)
        frequency = abs(recent.frequency) * (1 / base.electrical_speed)
        left_out = present & ~verdict.trusted
        alarms, response = alarms.raised(weighed, s.fault, miss @ miss, left_out, frequency, period)
        shifted = x + response.shift(weighed, winding, corrections, period)
        P = P + process_noise.load_change(Q, response.load, per_load) + _FAULT.T @ response.fault @ _FAULT

        # Correct, unless the terminals overrule the filter.
        found = self._partial_correction(shifted, symmetric(P), innovation, R, verdict.trusted, seen)
        change = found.x - x
        weighed = weighed.corrected(States.of(change), telling, winding)
        alarms = alarms.corrected(s.fault, change[AT.fault], corrections[AT.load], winding, verdict.noise, period)
        anchor = anchor.corrected(x[AT.flux], found.x[AT.flux], base, period)
        current = y - found.x[AT.offset]
        timers = timers.started(verdict.first, current, c, base, period)
        terminals = self._follow_terminals(values["terminals"], inputs.voltage, current, before, found, verdict, timers)
        fitted = lock_on.guess(terminals, circuit_of(self.motor), base, current, period)
        timers, afresh = timers.compared(fitted, found.x[AT.electrical_speed], base, period)
        found = self._started_afresh(found, afresh, fitted, current)

        timers, trusted = timers.judged(now, speed_variance, s.fault, afresh | ~verdict.trusted, c, base, period)
        adopted = inputs.adopted_Rr_error
        adopted = adopted + period / (_ADOPTION_TIME + period) * seen.excitation * (s.Rr_error - adopted)
        memories = zip(_MEMORIES, (verdict.memory, timers, recent, anchor, alarms), strict=True)
        results = (
            kept
            | self._publish(found)
            | {name: np.stack(tuple(memory)) for name, memory in memories}
            | {"terminals": terminals, "adopted_Rr_error": adopted, "linearisation": at.vector()}
            | {"causes": weighed.vector(), "corrections": as_factor(~afresh) * (corrections + change[:MOVED])}
            | {"Rr": self.motor.Rr + adopted, "speed_trusted": trusted}
        )
        return self._unless_gated(values, results)

    def _inputs(self, x: Value, voltage: Value, adopted_Rr_error: Value) -> tuple[Inputs, States, Value]:
        """The inputs at the middle of the period, the slope at its start, and the phase currents in bands."""
        s = States.of(x)
        inputs = Inputs(voltage, polarity(inverse_clarke(s.current), self.current_band), np.zeros(2), adopted_Rr_error)
        slope = States.of(self._imperfect.derivative(x, inputs.vector()))
        phases = inverse_clarke(s.current + 0.5 * self.period * slope.current) * (1 / self.current_band)
        flux = s.flux + 0.5 * self.period * slope.flux
        axis = flux * (1 / np.sqrt(flux @ flux + 1e-20))
        return inputs._replace(polarity=polarity(phases, 1.0), axis=axis), slope, phases

    def _partial_correction(
        self, x: Value, P: Value, innovation: Value, R: Value, use: Value, seen: Sight
    ) -> Correction:
        """Each parameter takes the share of its correction by which it is seen, and stays within its range."""
        cross = P @ _SENSING.T
        full = correct(x, P, innovation, cross, _SENSING @ cross + R, use)
        withheld = 1 - seen.of_states().vector()
        x = full.x + withheld * (x - full.x)
        P = symmetric(full.P + np.outer(withheld, withheld) * (P - full.P))
        # A state that is held at its bound takes those along that are correlated with it, or they would run away.
        for bounded in (AT.saturation, AT.Lm):
            excess = x[bounded] - self._imperfect.constrain(x)[bounded]
            x = x - P[:, bounded] * (excess / (P[bounded, bounded] + 1e-30))
        least = States(Rs=_FADED_RS * self.motor.Rs, Lm=_FADED_LM * self.motor.Lm).vector()
        fading = withheld * States(Rs=1.0, Lm=1.0).vector() * (self.period / _FADE_TIME)
        fade = 1 - np.where(np.diagonal(P) > least**2, fading, 0.0)
        return full._replace(x=self._imperfect.constrain(x), P=symmetric(P * np.outer(fade, fade)))

    def _follow_terminals(
        self,
        terminals: Value,
        voltage: Value,
        current: Value,
        before: Value,
        found: Correction,
        verdict: Verdict,
        timers: Timers,
    ) -> Value:
        """Once the filter runs, its own current stands in for a reading that is at fault."""
        settling = timers.settling > 0
        current = np.where(verdict.trusted | settling, current, found.x[AT.current])
        expected_rise = found.predicted[AT.current] - before[AT.current]
        rise = np.where(verdict.jumped & ~settling, expected_rise, verdict.rise)
        return lock_on.follow(terminals, circuit_of(self.motor), voltage, current, rise, self.period)

    def _started_afresh(self, found: Correction, afresh: Value, fitted: lock_on.Guess, current: Value) -> Correction:
        """What a lost filter has learnt is suspect too, so the parameters go back to their start."""
        load = 0.0 if self.motor.inertia is None else circuit_of(self.motor).torque(current, fitted.flux)
        x = States(current, fitted.flux, fitted.electrical_speed, load, self.x0[AT.Rs], self.x0[AT.Lm]).vector()
        fixed = (np.arange(CLASSIC) >= AT.Rs) & (np.diagonal(as_matrix(self.P0)) == 0)
        variances = np.concatenate([np.where(fixed, 0.0, self._afresh), self._first_variances().vector()[CLASSIC:]])
        return found._replace(
            x=np.where(afresh, x, found.x),
            P=as_factor(~afresh) * found.P + np.diag(np.where(afresh, variances, 0.0)),
            prior=np.where(afresh, _NO_SMOOTHING * np.eye(SIZE), found.prior),
        )

    def _publish(self, found: Correction) -> dict[str, Value]:
        classic = found._replace(x=found.x[:CLASSIC], P=found.P[:CLASSIC, :CLASSIC])
        return (
            super()._publish(classic)
            | self._imperfect._report(found.x, found.P)
            | {"further_x": found.x[CLASSIC:], "further_P": pack_lower(found.P)[len(self._packed_start) :]}
        )
