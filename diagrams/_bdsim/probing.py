"""Evaluating a bdsim diagram once at t = 0, as its `compile` does, to learn the types of its signals."""

import contextlib
from typing import Any

import numpy as np

from ...blocks._base import Value
from .common import feeds_through
from .guest import Guest, kind_of
from .netlist import Netlist, Path, Source


def probe(netlist: Netlist) -> dict[Path, Guest]:
    """Each leaf, started and ready to be called. Inputs from outside are guessed to be scalars."""
    guests = {path: Guest(item) for path, item in netlist.leaves.items()}
    values: dict[Source, Value] = {Source((), n): 0.5 for n in range(len(netlist.whole.inputs))}
    guessed: set[Path] = {()}
    with np.errstate(all="ignore"):
        for path in netlist.order:
            guest = guests[path]
            sources = netlist.leaves[path].sources if feeds_through(guest.block) else []
            if any(source.path in guessed for source in sources):
                guessed.add(path)
            if not guest.block.nout or not all(source in values for source in sources):
                continue
            try:
                results = guest.raw("output", 0.0, [values[source] for source in sources], guest.initial)
            except Exception as error:
                if path in guessed:
                    continue
                raise guest.refuse(f"it fails at t = 0 ({type(error).__name__}: {error}).") from error
            for n, value in enumerate(guest.checked(results)):
                values[Source(path, n)] = value
                guest.shapes[n] = None if path in guessed else np.shape(value)
        for path, guest in guests.items():
            sources = netlist.leaves[path].sources
            inputs = [values.get(source) for source in sources]
            # The width of a guessed signal may be wrong, so only a block that is fed by none is told its inputs'.
            certain = not any(source.path in guessed for source in sources)
            guest.samples = inputs if certain else [None] * len(inputs)
            guest.start()
            guest.samples = inputs
            if guest.block.nout and all(value is not None for value in inputs):
                _try_out(guest, certain)
    return guests


def _try_out(guest: Guest, certain: bool) -> None:
    """Refuse a block whose answer depends on earlier calls, or whose state does not fit its input."""
    others = [u + 0.37 if kind_of(u) == "f" else u + 1 if kind_of(u) == "i" else u for u in guest.samples]
    stepping = ["next" if guest.block.isclocked else "deriv"] if guest.block.hasstate else []
    for method in ("output", *stepping):
        first, _, again = (
            _attempt(guest, method, t, inputs)
            for t, inputs in ((0.0, guest.samples), (0.37, others), (0.0, guest.samples))
        )
        if first is not None and again is not None:
            if not np.array_equal(first, again, equal_nan=True):
                raise guest.refuse(
                    f"its `{method}` gives different answers to the same question, so the result would depend on "
                    "the solver. Keep memory in the state of a sampled block, and draw noise with ANOISE_S."
                )
            if certain and method != "output":
                guest.require_width(first.size)


def _attempt(guest: Guest, method: str, t: float, inputs: list[Value]) -> Any:
    with contextlib.suppress(Exception):  # these values may be outside the block's range
        results = guest.raw(method, t, inputs, guest.initial)
        return np.concatenate([np.ravel(value) for value in results], dtype=float)
    return None
