"""One recorded signal."""

import functools
from dataclasses import dataclass

import numpy as np

from ...blocks._base import Array, ParameterError, Value
from ...blocks._core import Quantity
from .._wiring.clocks import Clock
from .._wiring.signal_types import SignalType


@dataclass
class Ticks:
    """The times of a log, computed when first asked for."""

    clock: Clock
    rows: int
    every: int

    @functools.cached_property
    def times(self) -> Array:
        return self.clock.times(self.rows, self.every)


class Signal:
    """Samples in time: `t` in s, and `values` with one row for each. A `held` one is constant between them."""

    def __init__(
        self,
        name: str,
        t: Array | Ticks,
        values: Array,
        quantity: Quantity | None = None,
        frame: str | None = None,
        *,
        held: bool = False,
    ) -> None:
        self.name, self._t, self.values = name, t, values
        self.quantity, self.frame, self.held = quantity, frame, held

    @property
    def t(self) -> Array:
        return self._t.times if isinstance(self._t, Ticks) else self._t

    @property
    def unit(self) -> str:
        """Empty for a pure number, or where the wiring does not tell."""
        return self.quantity.unit if self.quantity else ""

    @property
    def components(self) -> tuple[str, ...]:
        """The names of a vector's elements, such as a, b and c; empty for a scalar."""
        return SignalType(None, self.frame, self.values.shape[1:]).components

    def at(self, t: Value) -> Value:
        """The value at any times: the last sample if held, else interpolated. NaN before the first sample."""
        times = np.asarray(t, dtype=float)
        if not len(self.t):
            return np.full((*times.shape, *self.values.shape[1:]), np.nan)[()]
        index = np.searchsorted(self.t, times * (1 + 2e-15 * np.sign(times)), side="right") - 1
        found = np.array(self.values[index], dtype=float)
        if not self.held:
            after = np.minimum(index + 1, len(self.t) - 1)
            gap = self.t[after] - self.t[index]
            share = np.where(gap > 0, (times - self.t[index]) / np.where(gap > 0, gap, 1), 0.0)
            share = share.reshape(share.shape + (1,) * (self.values.ndim - 1))
            found = np.where(share > 0, found + share * (self.values[after] - found), found)
        found[index < 0] = np.nan
        return found[()]

    def between(self, start: float, stop: float) -> "Signal":
        """The samples with start <= t <= stop."""
        rows = slice(np.searchsorted(self.t, start), np.searchsorted(self.t, stop, side="right"))
        if rows.start >= rows.stop:
            raise ParameterError(f"{self.name} has no samples between {start:g} and {stop:g} s.")
        return Signal(self.name, self.t[rows], self.values[rows], self.quantity, self.frame, held=self.held)

    def _columns(self) -> dict[str, Array]:
        """Each element's samples under its label, such as "motor.current a"."""
        table = self.values.reshape(len(self), max(len(self.components), 1))
        return {f"{self.name} {part}".strip(): table[:, n] for n, part in enumerate(self.components or [""])}

    def __array__(self, dtype: Value = None, copy: bool | None = None) -> Value:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<Signal {self.name}{f' in {self.unit}' if self.unit else ''}, values of shape {self.values.shape}>"
