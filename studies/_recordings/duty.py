"""The voltage from an inverter's duty ratios and its bus."""

import dataclasses

import numpy as np

from ...blocks._base import FileError, ParameterError
from ...diagrams._tables import Column, FileTable
from .channels import Choice, Choices, Chooser, option
from .names import Meaning

_SLACK = 0.05  # of the range, by which a ratio may pass its ends before it is limited


def voltage_channels(table: FileTable, chooser: Chooser, bus: float | None) -> Choices:
    """The columns of the voltage itself; or, if there are none or the user asks, those of the duty ratios and bus."""
    asked = chooser.is_mapped("duty") or bus is not None
    if asked and chooser.is_mapped("voltage"):
        raise ParameterError("Both voltages and duty ratios are given. Keep one.")
    if not asked:
        try:
            return chooser.group("voltage")
        except FileError:
            if chooser.is_mapped("voltage") or not chooser.offers_duty():
                raise
    duties = chooser.group("duty")
    if all(each.assumed for each in duties.values()):
        unit, factor = _range_of(table, duties)
        duties = {key: dataclasses.replace(each, unit=unit, factor=factor) for key, each in duties.items()}
    if bus is not None:
        steady = np.broadcast_to(float(bus), len(table.columns[0].values))
        return duties | {"u_dc": Choice(Column(f"{bus:g} V, as given", steady), Meaning("u_dc"), unit="V")}
    if not (measured := chooser.single("u_dc")):
        raise FileError(
            f"{table.source} has duty ratios, but no bus voltage to multiply them by. Name its column with "
            f"{option('channel', 'u_dc', 'NAME')}, or give a steady one with --bus VOLTS (in Python, bus=)."
        )
    return duties | {"u_dc": chooser.in_si("u_dc", measured)}


def _range_of(table: FileTable, duties: Choices) -> tuple[str, float]:
    """The scale of ratios that state no unit, and what makes them shares of the bus."""
    values = np.array([each.column.values[:: len(each.column.values) // 50_000 + 1] for each in duties.values()])
    low, high = np.nanpercentile(values, [0.1, 99.9])
    middle = (low + high) / 2
    if low > -_SLACK and high < 1 + _SLACK and middle > 0.1 * (high - low):
        return "0 to 1", 1.0
    if low > -100 * _SLACK and high < 100 * (1 + _SLACK) and abs(middle - 50) < 5:
        return "%", 0.01
    if abs(middle) < _SLACK and 0.6 < high < 1.2:  # too much for shares of the whole bus
        return "-1 to 1", 0.5
    raise FileError(
        f"{table.source}: the duty ratios {', '.join(repr(each.column.name) for each in duties.values())} run from "
        f"{low:.4g} to {high:.4g}, which does not show their full scale. Give one over the span from always off to "
        f"always on with {option('scale', 'duty', 'FACTOR')}: 0.5 for -1 to 1, or 1/N for a timer that counts to N."
    )
