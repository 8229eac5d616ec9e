"""The error dynamics of the flux observers, which are linear at a given speed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks._base import ParameterError, Value
from ...blocks._core import clone, positive
from ...blocks._drive import Motor, circuit_of
from ...blocks._symbols import as_complex
from .._motor.flux_observers import FluxObserver, FullOrderObserver


class _Linear:
    """An observer in complex form, read off its own equations: z' = A z + b i + c v, and flux = C z + d i."""

    def __init__(self, observer: FluxObserver) -> None:
        if not isinstance(observer, FluxObserver):
            raise ParameterError(f"One of the flux observers is needed, such as RotorObserver, not {observer!r}.")
        self.observer = observer
        self.order = 2 if isinstance(observer, FullOrderObserver) else 1

    def probe(self, function: Any, speed: float) -> Any:
        """The complex matrix of a function of the state and the inputs; its columns are z, current and voltage."""
        columns = []
        for unit in np.eye(2 * self.order + 4)[::2]:
            z = np.zeros(len(self.observer._start))  # the voltage model's further states only find the speed
            z[: 2 * self.order] = unit[:-4]
            found = function(z, {"current": unit[-4:-2], "voltage": unit[-2:], "speed": speed})
            columns.append(as_complex(found[: 2 * self.order].reshape(-1, 2)))
        return np.transpose(columns)

    def slopes(self, speed: Value) -> Any:
        """[A b c] at each mechanical speed; it is affine in the speed."""
        still, turning = (self.probe(self.observer._slope, each) for each in (0.0, 1.0))
        return still + _finite("speed", speed)[..., None, None] * (turning - still)


def _finite(name: str, value: Value) -> Any:
    if np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value).all() or not np.size(value):
        raise ParameterError(f"{name} must be a finite number, or an array of them, not {value!r}.")
    return np.asarray(value, dtype=float)


def error_poles(observer: FluxObserver, speed: Value, *, period: float | None = None) -> Any:
    """The poles of a flux observer's error, the slowest first, in 1/s. Each stands for itself and its conjugate.

    Args:
        observer: one of the flux observers, such as a `RotorObserver`.
        speed: a constant mechanical speed in rad/s, or an array of them.
        period: in s. The poles are then those of the observer's sampled form, and stable inside the unit circle.
    """
    linear = _Linear(observer)
    speeds = _finite("speed", speed)
    if period is None:
        poles = np.linalg.eigvals(linear.slopes(speeds)[..., :-2])
        return np.take_along_axis(poles, np.argsort(-poles.real), axis=-1)
    sampled = clone(observer, period=positive("period", period))
    steps = [linear.probe(lambda z, u: sampled._advance(z, u, u), each)[:, :-2] for each in speeds.flat]
    poles = np.linalg.eigvals(np.array(steps)).reshape(*speeds.shape, -1)
    return np.take_along_axis(poles, np.argsort(-abs(poles)), axis=-1)


@dataclass(frozen=True)
class DecayBound:
    """|error(t)| <= overshoot |error(0)| exp(-t / time_constant); an infinite time constant promises no decay.

    The full-order observer's error is that of its stator flux and rotor flux together.
    """

    time_constant: float
    overshoot: float


def decay_bound(observer: FluxObserver, speed: Value) -> DecayBound:
    """A Lyapunov bound on a flux observer's error, which holds however the speed varies.

    Args:
        observer: one of the flux observers.
        speed: mechanical speeds in rad/s, between the least and greatest of which the speed stays.
    """
    linear = _Linear(observer)
    speeds = _finite("speed", speed)
    c = circuit_of(observer.motor)
    still, turning = linear.slopes([0.0, 1.0])[..., :-2]
    # In the coordinates that the speed only turns, with their coupling balanced, the squared length is the paper's V.
    basis = np.linalg.eig(turning - still)[1]
    if linear.order == 2:
        if np.linalg.cond(basis) > 1e6:
            raise ParameterError("Two equal poles have no bound of this kind. Move one of them a little.")
        coupling = abs(np.linalg.solve(basis, still @ basis))
        basis = np.array([[c.leakage, c.coupling], [0.0, 1.0]]) @ (own := basis)
        weights = 1 / np.linalg.norm(basis, axis=0)
        if min(coupling[0, 1], coupling[1, 0]) > 1e-9 * coupling.max():
            weights = np.sqrt([coupling[0, 1], coupling[1, 0]])
        overshoot = np.linalg.cond(basis * weights)
        basis = own * weights
    else:
        overshoot = 1.0
    A = np.linalg.solve(basis, linear.slopes([speeds.min(), speeds.max()])[..., :-2] @ basis)
    rate = -np.linalg.eigvalsh((A + np.swapaxes(A, 1, 2).conj()) / 2).max()
    return DecayBound(float(1 / rate) if rate > 0 else math.inf, float(overshoot))


def steady_flux_error(observer: FluxObserver, plant: Motor, speed: Value, slip: Value) -> Any:
    """The complex (estimate - flux) / flux that lasts when the observer's motor is not the real one.

    Its size is the share of error; its real part is mostly the magnitude's, and its imaginary part the angle's.

    Args:
        observer: one of the flux observers.
        plant: the motor as it really is.
        speed: mechanical, in rad/s.
        slip: the stator frequency less the rotor's, in electrical rad/s.
    """
    if not isinstance(plant, Motor):
        raise ParameterError(f"plant must be a Motor, such as motor.replace(Rr=...), not {plant!r}.")
    linear = _Linear(observer)
    c = circuit_of(plant)
    speed, slip = np.broadcast_arrays(_finite("speed", speed), _finite("slip", slip))
    supply = c.pole_pairs * speed + slip
    inputs = np.stack(c.phasors(supply, slip), axis=-1)
    rows = linear.slopes(speed)
    turning = np.asarray(1j * supply)
    try:
        z = np.linalg.solve(
            turning[..., None, None] * np.eye(linear.order) - rows[..., :-2], rows[..., -2:] @ inputs[..., None]
        )
    except np.linalg.LinAlgError:
        raise ParameterError("The observer has a pole at this stator frequency, so no steady state.") from None
    reading = linear.probe(lambda z, u: observer._estimate(z, u)["flux"], 0.0)[0]
    return np.concatenate([z[..., 0], inputs], axis=-1) @ reading - 1
