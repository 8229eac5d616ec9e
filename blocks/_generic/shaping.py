"""Blocks that limit a signal's slope, round it, or look it up in a table of two inputs."""

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State
from .sources import brief


class RateLimiter(Block):
    """Follows its input, but changes no faster than the given rates.

    Fed by a sampled signal it runs on that signal's clock, and passes a slow input unchanged. A continuous one closes
    the last of the gap with a short `time_constant`, so a slow input comes out that much late.
    """

    rising: Value = parameter(unit="1/s", at_least=0, infinite=True, doc="The fastest rise, in the input's unit per s.")
    falling: Value | None = parameter(
        default=None, unit="1/s", at_least=0, infinite=True, doc="The fastest fall, as a size; None for that of a rise."
    )
    initial: Value = parameter(default=0.0, doc="The value that it starts from.")
    time_constant: float = parameter(default=1e-4, unit="s", above=0, doc="The lag of a continuous one.")

    u = Input()
    y = Output()
    x = State("initial")

    def _rates(self) -> tuple[Value, Value]:
        return -(self.rising if self.falling is None else self.falling), self.rising

    def output(self, u: Value, x: Value) -> Value:
        return x if self.period is None else self.update(u, x)

    def derivative(self, u: Value, x: Value) -> Value:
        return np.clip((u - x) / self.time_constant, *self._rates())

    def update(self, u: Value, x: Value) -> Value:
        least, most = self._rates()
        return np.clip(u, x + self.period * least, x + self.period * most)

    def caption(self) -> str:
        if self.falling is None:
            return f"\N{PLUS-MINUS SIGN}{brief(self.rising)}/s"
        return f"+{brief(self.rising)}/s, \N{MINUS SIGN}{brief(self.falling)}/s"


class Quantizer(Block):
    """Rounds each element to the nearest multiple of `interval`; a tie goes to the even multiple."""

    interval: Value = parameter(above=0, doc="The distance between two levels.")

    _decides = True
    u = Input()
    y = Output()

    def output(self, u: Value) -> Value:
        return self.interval * np.rint(u / self.interval)

    def caption(self) -> str:
        return f"steps of {brief(self.interval)}"


class Lookup2D(Block):
    """Interpolates bilinearly in a table, and is level outside it. `values[i][j]` is at `rows[i]` and `columns[j]`."""

    rows: Value = parameter(doc="The rising values of `u1` at which the table is given.")
    columns: Value = parameter(doc="The rising values of `u2` at which the table is given.")
    values: Value = parameter(doc="The table, with a row for each of `rows`.")

    u1 = Input("any")
    u2 = Input("any")
    y = Output("any")

    def prepare(self) -> None:
        for name, points in (("rows", self.rows), ("columns", self.columns)):
            if np.ndim(points) != 1 or len(points) < 2 or (np.diff(points) <= 0).any():
                raise self.refuse(f"{name} must be a list of two or more numbers that rise strictly. Sort the table.")
        wanted = (len(self.rows), len(self.columns))
        if np.shape(self.values) != wanted:
            hint = " Transpose it." if np.shape(self.values) == wanted[::-1] else ""
            raise self.refuse(f"values has shape {np.shape(self.values)}, but its points call for {wanted}.{hint}")

    def output(self, u1: Value, u2: Value) -> Value:
        return np.sum((_weights(u1, self.rows) @ self.values) * _weights(u2, self.columns), axis=-1)

    def caption(self) -> str:
        return f"{len(self.rows)} \N{MULTIPLICATION SIGN} {len(self.columns)}"


def _weights(u: Value, points: Value) -> Value:
    """Along a new last axis, each point's share in the interpolation. All but two are zero."""
    passed = np.clip((np.expand_dims(u, -1) - points[:-1]) / np.diff(points), 0.0, 1.0)
    return np.concatenate([1 - passed[..., :1], passed[..., :-1] - passed[..., 1:], passed[..., -1:]], axis=-1)
