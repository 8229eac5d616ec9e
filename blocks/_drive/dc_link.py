"""The DC link's parts: the diode rectifier with its inductor, the capacitor, and the braking chopper."""

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State


class DiodeRectifier(Block):
    """A six-pulse bridge of ideal diodes on stiff mains, with an inductor between it and the bus.

    L di/dt = `bridge_voltage` - R i - `dc_voltage`, until the current `dc_current` has fallen to zero. The bridge's
    voltage is the highest phase's less the lowest one's, and `current` is what the mains give. Commutation takes no
    time, so add twice the mains' inductance per phase to L.
    """

    inductance: float = parameter(unit="H", above=0, doc="The DC inductor's inductance.")
    resistance: float = parameter(
        default=0.0, unit="ohm", at_least=0, doc="The resistance in series with the DC inductor."
    )
    initial_current: float = parameter(default=0.0, unit="A", at_least=0, doc="In the inductor at the start.")

    voltage = Input("voltage", "abc")
    dc_voltage = Input("voltage")
    dc_current = Output("current")
    current = Output("current", "abc")
    bridge_voltage = Output("voltage")
    input_power = Output("power", logged=False)
    losses = Output("power", logged=False)
    stored_energy = Output("energy", logged=False)
    i = State("initial_current")

    def output(self, voltage: Value, i: Value) -> Value:
        flowing = np.maximum(i, 0.0)
        highest = np.where(voltage >= np.max(voltage), 1.0, 0.0)
        lowest = np.where(voltage <= np.min(voltage), 1.0, 0.0)
        return {
            "dc_current": flowing,
            "current": flowing * (highest / np.sum(highest) - lowest / np.sum(lowest)),  # equal phases share it
            "bridge_voltage": _bridge_voltage(voltage),
            "input_power": _bridge_voltage(voltage) * flowing,
            "losses": self.resistance * flowing**2,
            "stored_energy": 0.5 * self.inductance * flowing**2,
        }

    def derivative(self, voltage: Value, dc_voltage: Value, i: Value) -> Value:
        across = _bridge_voltage(voltage) - self.resistance * i - dc_voltage
        return np.where(i > 0, across, np.maximum(across, 0.0)) * (1 / self.inductance)

    def caption(self) -> str:
        return "diode bridge"


def _bridge_voltage(phases: Value) -> Value:
    return np.max(phases) - np.min(phases)


class BusCapacitor(Block):
    """The DC link's capacitor: C du/dt = `current`. The bridges' diodes keep its `voltage` from reversing."""

    capacitance: float = parameter(unit="F", above=0, doc="The capacitance of the whole bank.")
    initial_voltage: float = parameter(default=0.0, unit="V", at_least=0, doc="To which it is charged at the start.")

    current = Input("current")
    voltage = Output("voltage")
    stored_energy = Output("energy", logged=False)
    u = State("initial_voltage")

    def output(self, u: Value) -> Value:
        return np.maximum(u, 0.0), 0.5 * self.capacitance * u**2

    def derivative(self, current: Value, u: Value) -> Value:
        charging: Value = np.where(u > 0, current, np.maximum(current, 0.0))
        return charging * (1 / self.capacitance)

    def caption(self) -> str:
        return f"{1e6 * self.capacitance:.4g} µF"


class BrakingChopper(Block):
    """A resistor that is switched across the bus for the share `duty` of the time: 1 is on, and 0 is off.

    It gives the `current` that it draws, and the `energy` that it has turned to heat since the start.
    """

    resistance: float = parameter(unit="ohm", above=0, doc="The braking resistor's resistance.")

    _is_gentle = True
    dc_voltage = Input("voltage")
    duty = Input("duty ratio")
    current = Output("current")
    energy = Output("energy")
    heat = State()

    def output(self, dc_voltage: Value, duty: Value, heat: Value) -> Value:
        return np.clip(duty, 0, 1) * dc_voltage * (1 / self.resistance), heat

    def derivative(self, dc_voltage: Value, duty: Value, heat: Value) -> Value:
        return dc_voltage * self.output(dc_voltage, duty, heat)[0]

    def caption(self) -> str:
        return f"chopper {self.resistance:.3g} Ω"
