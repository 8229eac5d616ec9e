"""What feeds the machine: the mains, or an inverter."""

import math
from typing import Literal

import numpy as np

from .._base.values import OptionalNumber, Value
from .._core.block import Block
from .._core.events import Events
from .._core.parameters import parameter
from .._core.ports import Declaration, Input, Output
from .._symbols.algebra import unit_vector
from .transforms import inverse_clarke


class ThreePhaseSource(Block):
    """Balanced mains. Phase a is a cosine."""

    voltage: float = parameter(unit="V", at_least=0, doc="The rms voltage from line to line.")
    frequency: float = parameter(unit="Hz", doc="The supply's frequency. Below zero, the phases are reversed.")
    phase: float = parameter(default=0.0, unit="rad", doc="The angle by which all three phases are advanced.")
    _voltage_port = Output("voltage", "abc", name="voltage")

    def output(self, t: Value) -> Value:
        angle = 2 * np.pi * self.frequency * t + self.phase
        return inverse_clarke(math.sqrt(2 / 3) * self.voltage * unit_vector(angle))

    def caption(self) -> str:
        return f"3~ {self.voltage:g} V {self.frequency:g} Hz"


def polarity(current: Value, band: Value) -> Value:
    """The sign of each current, passing linearly through zero within +-band."""
    return np.clip(current * (1 / band), -1, 1)


def between_rails(phases: Value) -> Value:
    """The poles' voltages that come nearest to giving these phase voltages, all as shares of the bus voltage.

    Centred between the rails and clipped there, they give the nearest point of the bridge's hexagon.
    """
    return np.clip(0.5 + (phases - 0.5 * (np.max(phases, axis=0) + np.min(phases, axis=0))), 0, 1)


class Inverter(Block):
    """A two-level bridge: duty ratios in, voltages from the machine's star point out.

    With `enable=True`, the gates open while the input `enable` is 0.5 or less. The diodes then carry the current into
    the bus until it has died out, and the terminals float at the input `emf`, which is the machine's output of that
    name. They conduct again whenever that exceeds the bus. The last `current_band` of a current fades out smoothly,
    within some microseconds.
    """

    dc_voltage: float | Literal["input"] = parameter(
        unit="V", above=0, doc='The bus voltage, or "input" for a port of this name.'
    )
    model: Literal["average", "pwm"] = parameter(
        default="average",
        doc='"average" gives each carrier period\'s mean. "pwm" switches at the exact times where a triangular '
        "carrier crosses the duty ratios, with the pulses centred in the period. Updating the duty ratios twice "
        "a period is double update.",
    )
    frequency: OptionalNumber = parameter(
        default=None, unit="Hz", above=0, doc="The carrier's frequency, which switching and dead time need."
    )
    dead_time: OptionalNumber = parameter(
        default=None,
        unit="s",
        at_least=0,
        kw_only=True,
        doc="How long both switches of a leg are open at each change. It adds the input `current`, whose sign the "
        "error follows.",
    )
    device_drop: OptionalNumber = parameter(
        default=None,
        unit="V",
        at_least=0,
        kw_only=True,
        doc="The voltage across a conducting switch or diode. It adds the input `current` too.",
    )
    current_band: float = parameter(
        default=0.05,
        unit="A",
        above=0,
        kw_only=True,
        doc="The current within which those errors pass linearly through zero, as they do through the devices' "
        "capacitance.",
    )
    dc_current: bool = parameter(
        default=False, kw_only=True, doc="Adds the outputs `dc_current`, drawn from the bus, and `losses`."
    )
    enable: bool = parameter(default=False, kw_only=True, doc="Adds the inputs `enable` and `emf`, to open the gates.")

    _is_gentle = True
    current = Input("current", "abc", when="_needs_current")
    _bus = Input("voltage", name="dc_voltage", when="_bus_is_input")
    _enable_port = Input("any", shape=(), name="enable", when="enable")
    emf = Input("voltage", "abc", when="enable")
    voltage = Output("voltage", "abc")
    _dc_current_port = Output("current", name="dc_current", when="dc_current")
    losses = Output("power", logged=False, when="dc_current")

    def prepare(self) -> None:
        imperfect = self.dead_time is not None or self.device_drop is not None
        self._needs_current = imperfect or self.dc_current or self.enable
        self._bus_is_input = isinstance(self.dc_voltage, str)
        if self.frequency is None and (self.model == "pwm" or self.dead_time is not None):
            raise self.refuse("switching and dead time need the carrier's frequency, as in frequency=4000.")
        if self.dead_time and self.frequency and self.dead_time * self.frequency >= 0.25:
            raise self.refuse(f"dead_time = {self.dead_time:g} s fills the carrier's period. Give it in s, as 2e-6.")

    def declare(self) -> list[Declaration]:
        return [Input("duty ratio", "abc", name="duty", held=self.model == "pwm"), *super().declare()]

    def output(
        self, duty: Value, current: Value, dc_voltage: Value, enable: Value, emf: Value, events: Events
    ) -> Value:
        bus = dc_voltage if self._bus_is_input else self.dc_voltage
        sign = polarity(current, self.current_band) if self._needs_current else None
        high = self._switched(duty, sign, events) if self.model == "pwm" else self._averaged(duty, sign)
        if self.enable:
            through_diodes = self._blocked(current, emf, bus)
            high = np.where(enable > 0.5, high, through_diodes)
            sign = np.where(enable > 0.5, sign, 1 - 2 * through_diodes)
        poles = bus * high
        if self.device_drop is not None:
            poles = poles - self.device_drop * sign
        voltage = poles - np.sum(poles) * (1 / 3)
        if not self.dc_current:
            return voltage
        losses = 0.0 if self.device_drop is None else self.device_drop * (sign @ current)
        return voltage, high @ current, losses

    def _blocked(self, current: Value, emf: Value, bus: Value) -> Value:
        """Each pole's place between the rails with the gates open.

        The diodes give whatever voltage, within the rails, brings the current to zero and holds it there. Written so,
        they need no modes and cannot chatter.
        """
        span = bus if self.device_drop is None else bus + 2 * self.device_drop
        return between_rails(emf * (1 / np.maximum(span, 1e-9)) - current * (0.5 / self.current_band))

    def _averaged(self, duty: Value, sign: Value) -> Value:
        if self.dead_time is None:
            return np.clip(duty, 0, 1)
        lost = np.where((duty > 0) & (duty < 1), self.dead_time * self.frequency * sign, 0.0)
        return np.clip(duty - lost, 0, 1)

    def _switched(self, duty: Value, sign: Value, events: Events) -> Value:
        """The share of the bus voltage at each pole: 1 or 0, except with no current in a dead time."""
        half: Value = 0.5 / self.frequency
        middle = events.cycle_start(self.frequency) + half
        rise = middle - half * duty
        fall = middle + half * duty
        command = events.after(rise) & ~events.after(fall)
        high = np.where(np.isnan(duty), np.nan, np.where(command, 1.0, 0.0))
        if self.dead_time is None:
            return high
        dead = command & ~events.after(rise + self.dead_time)
        dead = dead | (events.after(fall) & ~events.after(fall + self.dead_time))
        dead = dead | ~events.after(fall + self.dead_time - 2 * half)  # left over from the period before
        return np.where(dead & (duty > 0) & (duty < 1), 0.5 - 0.5 * sign, high)

    def caption(self) -> str:
        return "PWM" if self.model == "pwm" else "averaged"
