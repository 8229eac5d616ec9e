"""Signals as bytes for the page.

Four bytes give the length of a JSON header, which says where each array lies among the little-endian doubles that
follow it. Signals on one clock share their times.
"""

import json
import struct
from collections.abc import Iterable, Mapping

import numpy as np

from ..blocks._base import Array
from ..diagrams import Signal

_MOST_COMPONENTS = 16  # of one signal; more lines than this cannot be told apart


def packed(signals: Mapping[str, Signal]) -> list[bytes | memoryview]:
    """The pieces, to be written one after another."""
    arrays: list[Array] = []
    places: dict[object, int] = {}
    size = 0

    def place(values: Array) -> int:
        """Two names for one output have the same memory."""
        nonlocal size
        key = (values.__array_interface__["data"][0], values.shape, values.strides)
        if key not in places:
            places[key] = size
            arrays.append(np.ascontiguousarray(values, "<f8"))
            size += len(values)
        return places[key]

    header = {}
    kept = [(name, signal, list(signal._columns().values())[:_MOST_COMPONENTS]) for name, signal in signals.items()]
    for name, signal, columns in kept:
        header[name] = {
            "rows": len(signal),
            "t": place(signal.t),
            "columns": [place(column) for column in columns],
            "components": signal.components[:_MOST_COMPONENTS],
            "left_out": max(0, len(signal.components) - _MOST_COMPONENTS),
            "quantity": signal.quantity.name if signal.quantity else "",
            "unit": signal.unit,
            "held": signal.held,
        }
    text = json.dumps(header).encode()
    text += b" " * (-(4 + len(text)) % 8)  # doubles must be aligned
    return [struct.pack("<I", len(text)) + text, *(values.data.cast("B") for values in arrays if len(values))]


def value_count(signals: Iterable[Signal]) -> int:
    return sum(len(signal) * min(max(len(signal.components), 1), _MOST_COMPONENTS) for signal in signals)


def thinned(signal: Signal, width: int) -> Signal:
    """Of each `width` samples, those at which some element is lowest or highest, so that no peak is lost."""
    whole = len(signal) // width * width
    keep = [np.arange(max(whole - 1, 0), len(signal)), np.arange(min(len(signal), 1))]
    for column in list(signal._columns().values())[:_MOST_COMPONENTS]:
        stretches = column[:whole].reshape(-1, width)
        gaps = np.isnan(stretches)
        for found in (np.where(gaps, np.inf, stretches).argmin(1), np.where(gaps, -np.inf, stretches).argmax(1)):
            keep.append(np.arange(0, whole, width) + found)
    rows = np.unique(np.concatenate(keep))
    return Signal(signal.name, signal.t[rows], signal.values[rows], signal.quantity, signal.frame)
