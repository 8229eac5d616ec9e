"""When a run could not be observed. This is light enough for every summary: it traces nothing."""

import numpy as np

from ...blocks._base import Array, ParameterError, Value
from ...blocks._core import interface
from ...blocks._drive import Motor, circuit_of
from ...blocks._symbols import as_complex, cross
from .runs import Run, as_vectors, block_of, blocks_of, logged, motor_of

LEAST_FLUX = 0.05
"""Below this share of the rated flux a motor is not magnetised."""

_SPACING = 2e-3  # s: the signals are read about this often
_MOST_TURN = 1.5  # rad; or more often, so that the rotor turns no further in between and the flux cannot alias
_SPEED_WINDOW = 0.01  # s
_ROTOR_WINDOW = 0.1  # s
_LEAST_ROTOR_CURRENT = 0.01  # of the rated current


def margin_angle(motor: Motor, flux: Value, speed: Value, next_flux: Value, next_speed: Value) -> Value:
    """The flux's turn plus the change of atan(Tr w): det O3 is in proportion to the sine of this angle.

    Speeds are electrical, and a flux has its two components along the first axis.
    """
    rate = circuit_of(motor).rotor_rate
    turned = np.arctan2(cross(flux, next_flux), flux[0] * next_flux[0] + flux[1] * next_flux[1])
    return turned + np.arctan2(rate * (next_speed - speed), rate**2 + speed * next_speed)


def unobservable_line(motor: Motor, torque: Value, flux: float | None = None) -> Value:
    """The mechanical speed, in rad/s, at which a torque gives zero stator frequency.

    Args:
        motor: whose slip decides that.
        torque: in N m: a number or an array.
        flux: the rotor flux in Wb; by default the rated one.
    """
    if flux is not None and not flux > 0:
        raise ParameterError(f"flux must be positive, not {flux!r} Wb.")
    c = circuit_of(motor)
    flux = flux or motor.base.flux
    return -c.slip(np.asarray(torque, dtype=float) / (c.torque_constant * flux), flux) / c.pole_pairs


def unobservable_intervals(
    result: Run, estimator: str = "estimator", *, threshold: float = 0.5, shortest: float = 0.02
) -> list[tuple[float, float]]:
    """The (start, end) times in s during which the estimator could not know what it estimates.

    Speed is unobservable without flux, or while Alonge's margin (at constant speed, the stator frequency) is near zero.
    Rotor resistance is unobservable while the rotor current varies by less than 1% of the rated current in 0.1 s. A
    flux observer with an encoder is always observable.

    Args:
        result: a run. It is judged on the true signals of the block "motor" if they were logged, and else on the
            estimates.
        estimator: the estimator's name in the diagram.
        threshold: the margin that counts as near zero, in electrical rad/s.
        shortest: intervals and gaps of less than this many seconds are passed over.
    """
    if not (threshold > 0 and shortest >= 0):
        raise ParameterError(f"threshold must be positive and shortest not negative: {threshold}, {shortest}.")
    blocks = blocks_of(result)
    alone = estimator == "estimator" and estimator not in blocks  # a machine with nothing watching it
    ports = None if alone else interface(block_of(result, estimator))
    if ports and "speed" in ports.inputs and "Rr" not in ports.outputs:
        return []
    source = "motor" if "motor.flux" in result and "motor.speed" in result else estimator
    motor = motor_of(result, source)
    flux, speed = logged(result, f"{source}.flux", f"{source}.speed")
    if len(flux.t) < 2:
        return []
    fastest = motor.pole_pairs * np.max(abs(speed.values), where=np.isfinite(speed.values), initial=1.0)
    spacing = min(_SPACING, _MOST_TURN / fastest)
    every = max(1, min(int(spacing / (flux.t[1] - flux.t[0])), len(flux.t) // 100))
    t = flux.t[::every]
    psi = flux.values[::every]
    size = np.hypot(*psi.T)
    rated_flux = motor.base.flux if motor.rated else np.nanmax(size)
    electrical = motor.pole_pairs * speed.values[::every]
    if ports and "speed" in ports.inputs:
        name = "motor.current" if source == "motor" else f"{estimator}.filtered_current"
        rated_current = motor.base.current if motor.rated else rated_flux / motor.Lm
        if name in result:
            rotor = as_complex(psi - motor.Lm * as_vectors(result[name].values[::every])) / motor.Lr
        else:  # from the rotor's equation, differentiated in the rotor's own frame
            frame = np.exp(1j * np.cumsum((electrical + np.roll(electrical, 1)) / 2 * (t[1] - t[0])))
            rotor = -np.gradient(as_complex(psi) / frame, t) * frame / motor.Rr
        spread = _mean(abs(rotor) ** 2, t, _ROTOR_WINDOW) - abs(_mean(rotor, t, _ROTOR_WINDOW)) ** 2
        lost = spread < (_LEAST_ROTOR_CURRENT * rated_current) ** 2
    else:
        angle = margin_angle(motor, psi[:-1].T, electrical[:-1], psi[1:].T, electrical[1:])
        margin = _mean(np.append(angle, angle[-1]) / (t[1] - t[0]), t, _SPEED_WINDOW)
        lost = (abs(margin) < threshold) | (size < LEAST_FLUX * rated_flux)
    return _spans(np.append(t, flux.t[-1]), lost, shortest)


def _mean(values: Value, t: Array, window: float) -> Value:
    """A centred moving average, over fewer samples at the ends."""
    half = int(window / (t[1] - t[0]) / 2)
    rows = np.arange(len(values))
    first = np.maximum(rows - half, 0)
    after = np.minimum(rows + half + 1, len(values))
    total = np.append(0.0, np.cumsum(values))
    return (total[after] - total[first]) / (after - first)


def _spans(edges: Array, flags: Value, shortest: float) -> list[tuple[float, float]]:
    """Where the flags are set; flag k stands for the time from edge k to edge k + 1."""
    times = edges[np.flatnonzero(np.diff(flags, prepend=False, append=False))].reshape(-1, 2)
    joined: list[tuple[float, float]] = []
    for start, end in times[times[:, 1] - times[:, 0] >= shortest].tolist():
        joined.append((joined.pop()[0] if joined and start - joined[-1][1] < shortest else start, end))
    return joined
