"""What a drive's processor does about its gates: when it opens them, and when it closes them again."""

import numpy as np

from .._base.values import OptionalNumber, Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State
from .transforms import inverse_clarke

_OVERCURRENT = 1.0
_OVERVOLTAGE = 2.0
_UNDERVOLTAGE = 3.0
FAULTS = {_OVERCURRENT: "overcurrent", _OVERVOLTAGE: "overvoltage", _UNDERVOLTAGE: "undervoltage"}
_BACK = 1.1  # of the undervoltage; the windings' energy alone lifts the bus a little once the gates open
_HALF_TICK = 0.5  # so that a time of whole ticks is not missed by rounding


class Trip(Block):
    """Opens the gates while `enable` is 0.5 or less, and on a fault; each limit that is left out is not watched.

    `gates` is 1 while the inverter may switch. `fault` is 0, or the first cause: 1 for overcurrent, 2 for overvoltage
    and 3 for undervoltage. The first two stand until `enable` is taken away.
    """

    overcurrent: OptionalNumber = parameter(default=None, unit="A", above=0, doc="The most in any phase.")
    overvoltage: OptionalNumber = parameter(
        default=None, unit="V", above=0, doc="The bus voltage above which it trips."
    )
    undervoltage: OptionalNumber = parameter(
        default=None, unit="V", above=0, doc="The bus voltage below which it trips."
    )
    restart_delay: float = parameter(
        default=0.1,
        unit="s",
        at_least=0,
        infinite=True,
        doc="Undervoltage clears once the bus has been 10% above its limit for this long; inf for no restart.",
    )
    coast_time: float = parameter(
        default=0.0, unit="s", at_least=0, doc="The least for which the gates stay open, so that the flux dies away."
    )
    catch_time: float = parameter(
        default=0.0,
        unit="s",
        at_least=0,
        doc="How long the output `running`, which otherwise equals `gates`, waits after each restart.",
    )

    _decides = True
    enable = Input("any", shape=())
    current = Input("current", "alpha-beta")
    dc_voltage = Input("voltage")
    gates = Output("any", shape=())
    running = Output("any", shape=())
    fault = Output("any", shape=())
    cause = State(shape=())
    ticks_back = State(shape=())
    ticks_to_coast = State(shape=())
    ticks_to_catch = State(shape=())
    was_closed = State(shape=())

    def prepare(self) -> None:
        if self.overvoltage is not None and self.undervoltage is not None and self.undervoltage >= self.overvoltage:
            raise self.refuse(f"undervoltage ({self.undervoltage:g} V) must be below overvoltage.")

    def step(
        self,
        enable: Value,
        current: Value,
        dc_voltage: Value,
        cause: Value,
        ticks_back: Value,
        ticks_to_coast: Value,
        ticks_to_catch: Value,
        was_closed: Value,
    ) -> Value:
        enabled = enable > 0.5
        present: Value = 0.0  # each test is written so that a reading of NaN trips
        if self.undervoltage is not None:
            present = np.where(dc_voltage >= self.undervoltage, present, _UNDERVOLTAGE)
        if self.overvoltage is not None:
            present = np.where(dc_voltage <= self.overvoltage, present, _OVERVOLTAGE)
        if self.overcurrent is not None:
            present = np.where(np.max(abs(inverse_clarke(current))) <= self.overcurrent, present, _OVERCURRENT)
        is_back = cause == _UNDERVOLTAGE
        if self.undervoltage is not None:
            is_back = is_back & (dc_voltage >= _BACK * self.undervoltage)
        ticks_back = np.where(is_back, ticks_back + 1, 0.0)
        recovered = (ticks_back - _HALF_TICK) * self.period > self.restart_delay
        fault: Value = np.where(enabled & (cause > 0) & ~recovered, cause, present)
        closed = enabled & (fault < _OVERCURRENT) & ((was_closed > 0) | (ticks_to_coast < _HALF_TICK))
        return {
            "gates": np.where(closed, 1.0, 0.0),
            "running": np.where(closed & (ticks_to_catch < _HALF_TICK), 1.0, 0.0),
            "fault": fault,
            "cause": fault,
            "ticks_back": ticks_back,
            "ticks_to_coast": np.where(closed, self.coast_time / self.period, np.maximum(ticks_to_coast - 1, 0.0)),
            "ticks_to_catch": np.where(closed, np.maximum(ticks_to_catch - 1, 0.0), self.catch_time / self.period),
            "was_closed": np.where(closed, 1.0, 0.0),
        }

    def caption(self) -> str:
        return "trip"
