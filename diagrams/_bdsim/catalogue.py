"""Which of our blocks stand for a bdsim block. Only bdsim's own classes are recognised, never a subclass."""

from typing import Any

import numpy as np

from ... import blocks
from ...blocks import Block
from ...blocks._base import Value
from . import equations, wrapped
from .common import collapse
from .guest import Guest, kind_of

_LINEAR = ("LTI_SS", "LTI_SISO", "Deriv2")
_LINEAR_SAMPLED = ("LTI_SS_S", "LTI_SISO_S")
_ACCUMULATORS = ("Integrator_S", "DIntegrator")


def _class_of(block: Any) -> str:
    return type(block).__name__ if type(block).__module__.startswith("bdsim.blocks.") else ""


def _numbers(value: Any) -> Value:
    return collapse(np.array(value, dtype=float))[()]


def _limits(block: Any) -> tuple[Value, Value]:
    return _numbers(-np.inf if block.min is None else block.min), _numbers(np.inf if block.max is None else block.max)


def whole(guest: Guest) -> Block | None:
    """One block that does all of a bdsim block's work, with its inputs in the same order, if there is one."""
    b, kind = guest.block, _class_of(guest.block)
    if kind == "Integrator":
        initial = collapse(guest.initial)
        if np.all(b.gain == 1) and b.min is None and b.max is None:
            return blocks.Integrator(initial)
        return equations.LimitedIntegrator(initial, _numbers(b.gain), *_limits(b))
    if kind in _LINEAR and b.nin == 1:
        return blocks.StateSpace(b.A, b.B, b.C, 0.0 if b.D is None else b.D, guest.initial)
    if b.hasstate:
        return None
    return _source(kind, b) or _function(kind, b, guest) or wrapped.BdsimOutput(guest=guest)


def _source(kind: str, b: Any) -> Block | None:
    match kind:
        case "Constant":
            return blocks.Constant(_numbers(b.value))
        case "Time":
            return blocks.Time()
        case "Step":
            return blocks.Step(b.T, _numbers(b.on), _numbers(b.off))
        case "Ramp":
            return blocks.Ramp(_numbers(b.slope), b.T, _numbers(b.off))
        case "Piecewise":  # before its first time, bdsim gives the last value
            levels = np.array([_numbers(y) for y in b.y])
            return blocks.Profile(np.repeat(b.t, 2), np.roll(np.repeat(levels, 2, axis=0), 1, axis=0))
        case "WaveForm":
            frequency = b.freq if b.unit == "Hz" else b.freq / (2 * np.pi)
            amplitude, offset = _numbers(b.amplitude), _numbers(b.offset)
            if b.wave == "sine":
                return blocks.Sine(amplitude, frequency, -2 * np.pi * b.phase, offset)
            if b.wave == "triangle":
                return equations.Triangle(frequency, b.phase, amplitude, offset)
            start = (b.phase - 1) / frequency if b.phase and frequency else 0.0
            return blocks.Pulse(frequency, b.duty, offset + amplitude, offset - amplitude, start)
    return None


def _function(kind: str, b: Any, guest: Guest) -> Block | None:
    flags = sum(kind_of(sample) == "b" for sample in guest.samples) > 1  # NumPy adds flags as "or"
    match kind:
        case "Sum" if b.mode is None and not flags:
            return blocks.Sum(b.signs)
        case "Prod" if not flags:
            return equations.MatrixProduct(b.ops, shape=guest.shapes[0])
        case "Gain" if isinstance(b.K, np.ndarray) and b.K.ndim:
            return equations.MatrixGain(b.K, premultiply=bool(b.premul), shape=guest.shapes[0])
        case "Gain" if np.ndim(b.K) < 2:
            return blocks.Gain(_numbers(b.K))
        case "Clip":
            return blocks.Saturation(*_limits(b))
        case "Deadband":
            return blocks.DeadZone(b.lower, b.upper)
        case "Stop":
            return blocks.Stop() if b.func is None else wrapped.BdsimStop(test=b.func)
        case "Abs":
            return blocks.Abs()
        case "Mux":
            return blocks.Mux(b.nin) if b.nin > 1 else equations.Flatten(1)
        case "Switch":
            control = kind_of(guest.samples[2])
            if not control and b.threshold is None:
                raise guest.refuse("its rule depends on the type of its input S, which is not known. Give a threshold.")
            if control == "b" or (control == "i" and b.threshold is None):
                return equations.Choice("nonzero")
            return equations.Choice("threshold", b.threshold or 0.0)
        case "Interpolate" if b.kind == "linear" and b.y.size == len(b.x) > 1 and (np.diff(b.x) > 0).all():
            return (blocks.Profile if b.time else blocks.Lookup)(b.x, b.y.ravel())
    return None


def state_part(guest: Guest) -> Block:
    """The block that gives a continuous state, or a sampled one's next value from the inputs and then `x`."""
    b, kind = guest.block, _class_of(guest.block)
    if kind in _LINEAR:
        return equations.LinearState(b.A, b.B, collapse(guest.initial), inputs=b.nin)
    if kind in _LINEAR_SAMPLED:
        return equations.LinearTick(b.A, b.B, inputs=b.nin)
    if kind in ("ZOH", "Deriv_S"):
        return equations.Hold()
    if kind in _ACCUMULATORS and b.enable is None:
        return equations.Accumulate(_numbers(b.gain), *_limits(b))
    return (wrapped.BdsimTick if b.isclocked else wrapped.BdsimState)(guest=guest)


def output_part(guest: Guest) -> Block | None:
    """The block that gives the outputs from the inputs that feed through and then `x`; None if the state is it."""
    b, kind = guest.block, _class_of(guest.block)
    if kind in (*_LINEAR, *_LINEAR_SAMPLED):
        return equations.LinearOutput(b.C, b.D, inputs=b.nin if b.feedthrough else 0)
    if kind == "Deriv_S":
        return equations.Difference(_numbers(b.gain) / b.T)
    return None if kind in ("ZOH", "Hysteresis_S", *_ACCUMULATORS) else wrapped.BdsimOutput(guest=guest)
