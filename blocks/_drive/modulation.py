"""From a voltage command to duty ratios."""

import functools
import math
from typing import Literal

import numpy as np

from .._base.values import Array, Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output
from .._symbols.algebra import norm, unit_vector
from .supply import between_rails, polarity
from .transforms import clarke, inverse_clarke

Method = Literal["space-vector", "sine"]
SIX_STEP = 2 / math.pi


def voltage_reach(method: Method, overmodulation: bool) -> float:
    """The largest fundamental, as a share of the bus voltage."""
    return SIX_STEP if overmodulation else 0.5 if method == "sine" else 1 / math.sqrt(3)


def _duty(share: Value, method: Method) -> Value:
    phases = inverse_clarke(share)
    if method == "space-vector":  # centring the three between the rails gives the space-vector pattern
        return between_rails(phases)
    return np.clip(0.5 + phases, 0, 1)


@functools.cache
def _overmodulation_table(method: Method) -> tuple[Array, Array]:
    """The fundamentals that clipping leaves, and one over the gain that asks for each."""
    angles = (np.arange(6000) + 0.5) * (2 * math.pi / 6000)
    sizes = voltage_reach(method, False) / np.linspace(1, 0, 33)[:-1]
    left = np.array([np.mean(clarke(_duty(s * unit_vector(angles), method))[0] * 2 * np.cos(angles)) for s in sizes])
    return np.append(left, SIX_STEP), np.append(left / sizes, 1e-9)


class Modulator(Block):
    """Duty ratios for a voltage vector, and the `applied_voltage` that they give once clipped."""

    dc_voltage: float | Literal["input"] = parameter(
        unit="V",
        above=0,
        doc='The bus voltage as the controller believes it to be, or "input" for a port of this name.',
    )
    method: Method = parameter(
        default="space-vector",
        doc='"space-vector" is linear up to 1 / sqrt(3) of the bus voltage, and "sine" up to half of it.',
    )
    overmodulation: bool = parameter(
        default=False,
        doc="Raise the command beyond the linear range so that the fundamental still follows it, up to six-step at "
        "2 / pi of the bus voltage.",
    )

    sampled = True
    voltage = Input("voltage", "alpha-beta")
    _bus = Input("voltage", name="dc_voltage", when="_bus_is_input")
    duty = Output("duty ratio", "abc")
    applied_voltage = Output("voltage", "alpha-beta")

    def prepare(self) -> None:
        self._bus_is_input = isinstance(self.dc_voltage, str)

    def output(self, voltage: Value, dc_voltage: Value) -> Value:
        bus = dc_voltage if self._bus_is_input else self.dc_voltage
        share = voltage * (1 / np.maximum(bus, 1e-9))
        if self.overmodulation:
            share = share / np.interp(norm(share), *_overmodulation_table(self.method))
        duty = _duty(share, self.method)
        return duty, bus * clarke(duty)

    def caption(self) -> str:
        return "SVM" if self.method == "space-vector" else "sine PWM"


class DeadTimeCompensation(Block):
    """Adds to each duty ratio the share that the inverter will lose, by the sign of the measured current."""

    lost_duty: float = parameter(
        at_least=0, at_most=0.5, doc="That share: dead time times carrier frequency, plus device drop over bus voltage."
    )
    current_band: float = parameter(
        default=0.05, unit="A", above=0, doc="The current within which the correction passes linearly through zero."
    )

    duty = Input("duty ratio", "abc")
    current = Input("current", "alpha-beta")
    _compensated = Output("duty ratio", "abc", name="duty")

    def output(self, duty: Value, current: Value) -> Value:
        raised = np.clip(duty + self.lost_duty * polarity(inverse_clarke(current), self.current_band), 0, 1)
        return np.where((duty > 0) & (duty < 1), raised, duty)  # a leg that does not switch loses nothing
