"""The Kalman filter whose prediction errors are minimised."""

import functools
import math

import numpy as np

from ...blocks._base import Array, Value
from ...blocks._core import Block, Input, Output, State, parameter
from ...blocks._drive import Circuit, clarke, inverse_clarke, polarity
from ...blocks._symbols import conjugate, jacobian, rotate, turn
from ...estimators._filters import correct, integrate, pack_lower, symmetric, unpack_lower

TAPS = np.arange(-5, 5)
"""The rows of voltage, counted from the present one, from which that over the period just ended is interpolated."""

_STATES = 6
_SIMPSON = np.array([1, 4, 1]) / 6
_SATURATION_EXPONENT = 6  # of the flux; `Motor` has 7 by default, but an even one needs no root


class Predictor(Block):
    """Predicts each sample of current and speed from those before it, for the inverse-Gamma circuit.

    The states are the current, the flux, the electrical speed, and the part of its slope that the rest of the model
    leaves open, which is the unknown load. `error` has the prediction errors over their standard deviations. The
    sum of their squares is least at the true values even where the voltage is noisy, because that noise enters the
    filter through the very leakage that is being tried.
    """

    pole_pairs: int = parameter(role="number", doc="The number of pole pairs.")
    Rs: float = parameter(default=1.0, unit="ohm", doc="The stator's resistance.")
    Rr: float = parameter(default=1.0, unit="ohm", doc="The rotor's resistance, at a small slip.")
    leakage: float = parameter(default=1.0, unit="H", doc="The total leakage, at a small slip.")
    Lm: float = parameter(default=1.0, unit="H", doc="The magnetising inductance at `working_flux`.")
    inertia: float = parameter(default=1.0, unit="kg m^2", doc="Of motor and load.")
    driven: float = parameter(default=0.0, doc="1 if the torque moves the shaft; 0 leaves all to the sixth state.")
    drag: Value = parameter(default=(0.0, 0.0), doc="The load's slowing, per speed and per speed squared.")

    core_loss: float = parameter(default=0.0, unit="1/ohm", doc="A conductance across the magnetising branch.")
    saturation: float = parameter(default=0.0, doc="The share of the magnetising current that is due to saturation.")
    working_flux: float = parameter(default=1.0, unit="Wb", doc="The rotor flux at which `Lm` holds.")

    skin: float = parameter(default=0.0, doc="The share by which Rr rises at a high rotor frequency, as in deep bars.")
    skin_time: float = parameter(default=0.005, unit="s", above=0, doc="One over the frequency of half that rise.")

    delay: float = parameter(default=0.0, doc="By how many samples the motor gets the voltage later than recorded.")
    inverter_drop: float = parameter(default=0.0, unit="V", doc="What each phase loses, against its current.")
    current_band: float = parameter(default=1.0, unit="A", doc="Within it, that loss passes through zero.")
    voltage_offset: Value = parameter(default=(0.0, 0.0), unit="V", doc="What the voltage's probes add.")
    current_offset: Value = parameter(default=(0.0, 0.0), unit="A", doc="What the current's probes add.")
    current_imbalance: Value = parameter(default=(0.0, 0.0), doc="From unequal probes: a factor on the conjugate.")
    encoder_lag: float = parameter(default=0.0, unit="s", doc="How late the speed is measured.")

    current_noise: float = parameter(default=1.0, unit="A", doc="The rms noise on each axis of the current.")
    voltage_noise: float = parameter(default=1.0, unit="V", doc="The same of the voltage, with the stator's errors.")
    rotor_noise: float = parameter(default=0.0, unit="V", doc="The error of the rotor's equation.")
    load_noise: float = parameter(default=0.0, doc="How far the sixth state wanders in 1 s, in rad/s^2.")
    jump_noise: float = parameter(default=0.0, doc="What is added to that while `load_jumps` is 1.")
    encoder_noise: float = parameter(default=1.0, unit="rad/s", doc="The rms noise on the measured speed.")

    first_voltage: Value = parameter(default=(0.0, 0.0), doc="With the next two, a steady state to start from.")
    first_current: Value = parameter(default=(0.0, 0.0), unit="A", doc="The current at the first sample.")
    first_frequency: float = parameter(default=0.0, doc="In electrical rad/s; 0 if there is no steady state.")
    first_magnetising: Value = parameter(default=(0.0, 0.0), doc="Without one, the current that made the flux.")
    first_shift: Value = parameter(default=(0.0,) * _STATES, doc="What is added to that state.")
    top_speed: float = parameter(default=1e9, doc="The estimate is kept within this, in electrical rad/s.")
    first_spread: Value = parameter(default=(1.0,) * _STATES, doc="The first state's standard deviations.")
    held: float = parameter(default=0.0, doc="1 if each voltage applies until the next row, or 0.")
    means: float = parameter(default=0.0, doc="1 if each is the mean, until the next row, of one that changes; or 0.")
    substeps: int = parameter(default=1, doc="Runge-Kutta steps in a period.")

    voltage = Input("any", shape=(len(TAPS), 2))
    voltage_doubt = Input("any", shape=())
    load_jumps = Input("any", shape=())
    current = Input("any", shape=2, gaps=True)
    speed = Input("any", shape=(), gaps=True)
    error = Output("any", shape=3)
    log_variance = Output("any", shape=())
    state = Output("any", shape=_STATES)
    x = State("_first_state")
    P = State("_first_covariance")
    slow_current = State("_first_rotor_current")
    started = State(shape=())

    def prepare(self) -> None:
        self._weights = _weights(bool(self.held), bool(self.means), self.delay)
        # The values are those of running. There the skin is one more leakage, on the rotor's side of Lm.
        extra = self.skin * self.Rr * self.skin_time
        magnetising = self.Lm / 2 + math.sqrt(max(self.Lm**2 / 4 + self.Lm * extra, 0.0))
        coupling = self.Lm / magnetising
        self._inner = np.array([self.Rr / coupling**2, magnetising, self.leakage - coupling * extra])
        self._skin_resistance = self.skin * self.Rr
        if self._inner[2] <= 0:
            raise self.refuse("the skin effect is greater than the leakage allows.")
        self._first_state = self._steady_state() + self.first_shift
        self._first_rotor_current = self._first_state[:2] - self._first_state[2:4] / magnetising
        self._first_covariance = pack_lower(np.diag(self.first_spread**2))

    def circuit(self) -> Circuit:
        """That which a quick change meets, before the skin's resistance is added."""
        rotor, magnetising, leakage = self._inner
        return Circuit(self.pole_pairs, self.Rs, rotor, magnetising, magnetising, leakage)

    def _steady_state(self) -> Array:
        current = complex(*self.first_current)
        supply = self.first_frequency
        if not supply:
            return np.array([*self.first_current, *(self.Lm * self.first_magnetising), 0.0, 0.0])
        flux = (complex(*self.first_voltage) - self.Rs * current) / (1j * supply) - self.leakage * current
        slip = np.clip(self.Rr * (current / flux).imag, -abs(supply), abs(supply))
        torque = self.circuit().torque(self.first_current, np.array([flux.real, flux.imag]))
        load = self._acceleration(torque, supply - slip, 0.0)
        return np.array([current.real, current.imag, flux.real, flux.imag, supply - slip, load])

    def _acceleration(self, torque: Value, speed: Value, load: Value) -> Value:
        drag = (self.drag[0] + self.drag[1] * abs(speed)) * speed
        return self.driven * self.pole_pairs / self.inertia * torque - drag - load

    def _slope(self, x: Value, voltage: Value, iron: bool = True) -> Value:
        """`x` has two more elements here: the slow part of the rotor's current, which meets no skin."""
        c, current, flux, speed, slow = self.circuit(), x[:2], x[2:4], x[4], x[_STATES:]
        fast = current - flux * (1 / c.Lm) - slow
        slow_slope = fast * (1 / self.skin_time) + speed * turn(slow)
        flux_slope = c.flux_slope(current, flux, speed) + self._skin_resistance * fast
        if iron:
            relative = np.minimum(flux @ flux * (1 / self.working_flux**2), 2.0) ** (_SATURATION_EXPONENT // 2)
            flux_slope = flux_slope - c.rotor_rate * self.saturation * (relative - 1) * flux
            flux_slope = flux_slope * (1 / (1 + self.Rr * self.core_loss))
        torque = c.torque(current - self.core_loss * flux_slope if iron else current, flux)
        mechanical = np.stack([self._acceleration(torque, speed, x[5]), 0.0])
        return np.concatenate([c.current_slope(voltage, current, flux_slope), flux_slope, mechanical, slow_slope])

    def _advance(self, x: Value, voltages: Value) -> Value:
        """One period on, under the parabola through the voltages at its start, its middle and its end."""
        start, middle, end = voltages
        rise, bend = 4 * middle - 3 * start - end, 2 * (start + end) - 4 * middle
        for n in range(self.substeps):

            def slope(x: Value, gone: float, n: int = n) -> Value:
                share = (n + gone) / self.substeps
                return self._slope(x, start + share * (rise + share * bend))

            x = integrate(slope, x, self.period / self.substeps, "rk4")
        return x

    def _rough_step(self, x: Value, slow_current: Value, voltage: Value) -> Value:
        """Good enough to carry the covariance."""
        x = np.concatenate([x, slow_current])
        for _ in range(self.substeps):
            x = integrate(lambda x, _: self._slope(x, voltage, False), x, self.period / self.substeps, "midpoint")
        return x[:_STATES]

    def _process_noise(self, voltage_doubt: Value, load_jumps: Value) -> Value:
        """An error of the stator's voltage moves the current; one of the rotor's moves the flux against it."""
        by_stator = np.kron([[1.0], [0.0], [0.0]], np.eye(2)) * (self.period / self.circuit().leakage)
        by_rotor = np.kron([[0.0], [1.0], [0.0]], np.eye(2)) * self.period - by_stator
        load = self.load_noise**2 + load_jumps * self.jump_noise**2
        return (
            by_stator @ by_stator.T * (self.voltage_noise**2 + voltage_doubt**2)
            + by_rotor @ by_rotor.T * self.rotor_noise**2
            + np.diag([0.0] * (_STATES - 1) + [1.0]) * (load * self.period)
        )

    def _encoder(self, x: Value) -> Value:
        lost = self.encoder_lag * self._acceleration(self.circuit().torque(x[:2], x[2:4]), x[4], x[5])
        return (x[4] - lost) * (1 / self.pole_pairs)

    def step(
        self,
        voltage: Value,
        voltage_doubt: Value,
        load_jumps: Value,
        current: Value,
        speed: Value,
        x: Value,
        P: Value,
        slow_current: Value,
        started: Value,
    ) -> Value:
        voltages = self._weights @ voltage - self.voltage_offset
        whole = np.concatenate([x, slow_current])
        midway = x[:2] + self.period / 2 * self._slope(whole, voltages[1], False)[:2]
        voltages = voltages - self.inverter_drop * clarke(polarity(inverse_clarke(midway), self.current_band))
        P = unpack_lower(P)
        G = jacobian(self._rough_step, x, slow_current, voltages[1])
        whole = np.where(started > 0, self._advance(whole, voltages), whole)
        x = whole[:_STATES]
        P = symmetric(G @ P @ G.T + self._process_noise(voltage_doubt, load_jumps))

        current = current - self.current_offset - rotate(conjugate(current), self.current_imbalance)
        errors = []
        variances: Value = 1.0
        for state, measured, noise in (
            (0, current[0], self.current_noise),
            (1, current[1], self.current_noise),
            (4, speed, self.encoder_noise),
        ):
            gain, expected = (1.0, x[state]) if state < 2 else (1 / self.pole_pairs, self._encoder(x))
            variance = gain**2 * P[state, state] + noise**2
            found = correct(x, P, np.stack([measured - expected]), gain * P[:, [state]], np.reshape(variance, (1, 1)))
            x, P = found.x, found.P
            errors.append(found.innovation[0] / np.sqrt(variance))
            variances = variances * np.where(np.isfinite(measured), variance, 1.0)
        x = np.concatenate([x[:4], np.clip(x[4:5], -self.top_speed, self.top_speed), x[5:]])
        outputs = {"error": np.stack(errors), "log_variance": np.log(variances), "state": x}
        return outputs | {"x": x, "P": pack_lower(P), "slow_current": whole[_STATES:], "started": 1.0}


@functools.lru_cache(maxsize=64)
def _weights(held: bool, means: bool, delay: float) -> Array:
    """The weights on `TAPS` for the voltage at the start, the middle and the end of the period just ended."""
    if held:
        return _polynomial(np.full(3, -1.0 - delay), 4, (TAPS >= -3) & (TAPS <= 1))
    places = np.linspace(-1, 0, 3) - 0.5 * means
    # The delay shifts only a smooth curve through the samples. Were the noise shifted too, it would drown the effect.
    everywhere = np.full(len(TAPS), True)
    shift = _polynomial(places - delay, 2, everywhere) - _polynomial(places, 2, everywhere)
    curve = _polynomial(places, 5, (TAPS >= -3) & (TAPS <= 2))
    if means:  # its area must be the recorded one, however rough the neighbours are, as after PWM
        curve = curve + (TAPS == -1) - _SIMPSON @ curve
    return curve + shift


def _polynomial(places: Array, degree: int, used: Value) -> Array:
    """The weights that give, at each place, the least-squares polynomial through the taps that are used."""
    coefficients = np.linalg.pinv(np.vander(TAPS, degree + 1) * used[:, None]) * used
    return np.asarray(np.vander(places, degree + 1) @ coefficients)
