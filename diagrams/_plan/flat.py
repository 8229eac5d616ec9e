"""A diagram with its subsystems opened: blocks by path, and each input's source."""

import functools
from dataclasses import dataclass, field

from ...blocks._core import Block, Input, Key
from .._wiring.wiring import End


@dataclass
class Flat:
    blocks: dict[str, Block] = field(default_factory=dict)
    periods: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Period and offset of the blocks that have their own or their subsystem's."""
    sources: dict[End, End] = field(default_factory=dict)
    aliases: dict[End, End] = field(default_factory=dict)
    """The block output behind each subsystem output."""
    boundaries: list[tuple[End, End, Input]] = field(default_factory=list)
    """Source, name and declared type of each subsystem input."""
    open_inputs: list[End] = field(default_factory=list)

    @functools.cached_property
    def wiring(self) -> Key:
        return Key(tuple(self.sources.items()), tuple(self.boundaries), tuple(self.aliases.items()))
