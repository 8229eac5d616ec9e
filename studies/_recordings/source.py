"""A recording as a block."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks._base import Array, ParameterError, Shape, Value
from ...blocks._core import Block, Declaration, Frame, Output, Stream, parameter


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Arrays by port. They are wrapped so that no block ever copies them."""

    arrays: dict[str, Array]
    period: float

    def __repr__(self) -> str:
        return f"<{', '.join(self.arrays)}>"


class _Rows(Stream):
    def rows(self, block: Any, first: int, shape: Shape, random: "np.random.Generator") -> Array:
        values: Array = block.samples.arrays[self.name.removeprefix("next_")]
        if first + shape[0] > len(values):
            raise ParameterError(
                f"The recording ends {(len(values) - 1) * block.samples.period:.9g} s after its start. "
                "Stop the run by then: diagram.run(recording.duration)."
            )
        return values[first : first + shape[0]]


class Playback(Block):
    """Gives one row at each tick. Each of `ports` is a name, a quantity and a frame."""

    ports: tuple[tuple[str, str, Frame | None], ...]
    samples: Samples = parameter(role="data")

    def prepare(self) -> None:
        if self.period is not None and not np.isclose(self.period, self.samples.period, rtol=1e-9, atol=0):
            raise self.refuse(
                f"the period is the recording's, {self.samples.period:.9g} s. For another, use recording.averaged."
            )
        self.period = self.samples.period

    def declare(self) -> list[Declaration]:
        found: list[Declaration] = []
        for name, quantity, frame in self.ports:
            shape = self.samples.arrays[name].shape[1:]
            found += [Output(quantity, frame, shape, name=name), _Rows(shape, name=f"next_{name}")]
        return found

    def output(self, **rows: Value) -> Value:
        return {name.removeprefix("next_"): row for name, row in rows.items()}

    def caption(self) -> str:
        return "recording"
