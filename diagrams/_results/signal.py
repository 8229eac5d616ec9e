"""One recorded signal."""

import functools
import numbers
from collections.abc import Callable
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
    """Samples in time.

    `+`, `-`, `*` and `/` give a new signal. Two on different clocks meet on the faster one, over the time that both
    cover. Only signals of one unit and frame can be added or subtracted.

    Args:
        name: its label in plots and files.
        t: the samples' times in s, rising.
        values: one row for each time.
        quantity: what it measures, which gives its unit.
        frame: "abc", "alpha-beta" or "dq", which names a vector's elements.
        held: it is constant between the samples.
    """

    _carrier = 0.0
    """In Hz, if its run switched faster than it logged. Measurements warn of the ripple that they cannot see."""
    _is_mean = False
    """Whether each sample is the mean since the one before."""
    _is_aliased = False
    """Whether it follows a source that repeats faster than it was logged."""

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
        """The value at any times: the last sample if held, else interpolated. NaN before the first sample.

        Args:
            t: a time in s, or an array of them.
        """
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
        """The samples of a stretch, as a new signal.

        Args:
            start, stop: in s; both ends count.
        """
        rows = slice(np.searchsorted(self.t, start), np.searchsorted(self.t, stop, side="right"))
        if rows.start >= rows.stop:
            raise ParameterError(f"{self.name} has no samples between {start:g} and {stop:g} s.")
        return self._derived(self.name, self.t[rows], self.values[rows])

    def _derived(self, name: str, t: Array | Ticks, values: Array) -> "Signal":
        return Signal(name, t, values, self.quantity, self.frame, held=self.held)._logged_like(self)

    def _logged_like(self, *sources: "Signal") -> "Signal":
        self._carrier = max(each._carrier for each in sources)
        self._is_mean = any(each._is_mean for each in sources)
        self._is_aliased = any(each._is_aliased for each in sources)
        return self

    def _columns(self) -> dict[str, Array]:
        """Each element's samples under its label, such as "motor.current a"."""
        table = self.values.reshape(len(self), max(len(self.components), 1))
        return {f"{self.name} {part}".strip(): table[:, n] for n, part in enumerate(self.components or [""])}

    def __array__(self, dtype: Value = None, copy: bool | None = None) -> Value:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __add__(self, other: "Signal | Value") -> "Signal":
        return _combined(self, "+", other)

    def __sub__(self, other: "Signal | Value") -> "Signal":
        return _combined(self, "-", other)

    def __mul__(self, other: "Signal | Value") -> "Signal":
        return _combined(self, "*", other)

    def __truediv__(self, other: "Signal | Value") -> "Signal":
        return _combined(self, "/", other)

    def __radd__(self, other: float) -> "Signal":
        return _combined(other, "+", self)

    def __rsub__(self, other: float) -> "Signal":
        return _combined(other, "-", self)

    def __rmul__(self, other: float) -> "Signal":
        return _combined(other, "*", self)

    def __rtruediv__(self, other: float) -> "Signal":
        return _combined(other, "/", self)

    def __neg__(self) -> "Signal":
        return self._derived(f"-{_term(self)}", self._t, -self.values)

    def __abs__(self) -> "Signal":
        return self._derived(f"|{self.name}|", self._t, np.abs(self.values))

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<Signal {self.name}{f' in {self.unit}' if self.unit else ''}, values of shape {self.values.shape}>"


_OPERATIONS: dict[str, Callable[[Value, Value], Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.true_divide,
}


def _term(operand: Signal | Value) -> str:
    if isinstance(operand, Signal):
        return f"({operand.name})" if " " in operand.name else operand.name
    return f"{operand:g}" if isinstance(operand, numbers.Real) else "array"


def _combined(left: Signal | Value, sign: str, right: Signal | Value) -> Signal:
    """A product or a quotient has no unit, since a factor may have been meant to convert it."""
    name = f"{_term(left)} {sign} {_term(right)}"
    signals = [each for each in (left, right) if isinstance(each, Signal)]
    quantities = [each.quantity for each in signals if each.quantity] if sign in "+-" else []
    frames = {each.frame for each in signals if each.frame}
    if len({quantity.unit for quantity in quantities}) > 1 or len(frames) > 1:
        kinds = " and ".join(f"{each.unit} {each.frame or ''}".strip() or "no unit" for each in signals)
        raise ParameterError(f"Cannot work out {name}: they are in {kinds}. Use their .values if you mean it.")
    if len(set(quantities)) > 1 and any("electrical" in quantity.name for quantity in quantities):
        raise ParameterError(f"Cannot work out {name}: only one is electrical. Scale it by the pole pairs first.")
    t = _common_times(signals, name)
    operands = [_on(t, each) if isinstance(each, Signal) else np.asarray(each, dtype=float) for each in (left, right)]
    widest = max(each.values.ndim for each in signals)
    for n, operand in enumerate((left, right)):
        is_series = isinstance(operand, Signal) or (operands[n].shape == t.shape != signals[0].values.shape[1:])
        if is_series and operands[n].ndim == 1:  # a scalar signal scales each element of a vector
            operands[n] = operands[n].reshape(-1, *[1] * (widest - 1))
    try:
        values = _OPERATIONS[sign](*operands)
    except ValueError:
        values = np.empty(())
    if values.ndim != widest or len(values) != len(t):
        shapes = " and ".join(str(np.shape(each)) for each in (left, right))
        raise ParameterError(f"Cannot work out {name}: the shapes {shapes} do not fit.")
    held = all(each.held for each in signals)
    quantity, frame = next(iter(quantities), None), next(iter(frames), None)
    return Signal(name, t, values, quantity, frame, held=held)._logged_like(*signals)


def _common_times(signals: list[Signal], name: str) -> Array:
    if all(np.array_equal(each.t, signals[0].t) for each in signals[1:]):
        return signals[0].t
    first = max(each.t[0] if len(each) else np.inf for each in signals)
    last = min(_end_of(each) for each in signals)
    times: Array = max((each.t[(each.t >= first) & (each.t <= last)] for each in signals), key=len)
    if not len(times):
        raise ParameterError(f"Cannot work out {name}: the two have no time in common.")
    return times


def _end_of(signal: Signal) -> float:
    """A held signal's last sample stands until just before the next would have come."""
    if len(signal) < 2 or not signal.held:
        return float(signal.t[-1]) if len(signal) else -np.inf
    return float(signal.t[-1] + (1 - 1e-9) * (signal.t[-1] - signal.t[-2]))


def _on(t: Array, signal: Signal) -> Array:
    values: Array = signal.values if t is signal.t or np.array_equal(t, signal.t) else signal.at(t)
    return values
