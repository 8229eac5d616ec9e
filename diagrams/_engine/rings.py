"""A long delay as a ring, in which a tick moves one sample and not all of them."""

import casadi as ca
import numpy as np

from ...blocks._base import Array
from .tasks import Allocator, Callback, Slots, Statement, Task


class Ring:
    """It turns in the block's own states. Outside machine code it is unwound, so all else sees a plain row."""

    def __init__(self, memory: Allocator, states: list[Slots]) -> None:
        self._memory = memory
        self._slots = range(states[0].start, states[-1].stop)
        self._head = memory.allocate()
        """How many slots after the first the oldest sample is."""
        self.newest = memory.allocate(len(states[0]))

    def oldest(self, task: Task) -> ca.SX:
        found = self._memory.allocate(len(self.newest))
        return task.call(self._move("read_ring", found), ca.SX(0, 1))

    def turn(self) -> list[Statement]:
        """Put the newest sample in the place of the oldest."""
        task = Task()
        following = task[self._head] + len(self.newest)
        task[self._head] = ca.if_else(following < len(self._slots), following, 0)
        return [self._move("write_ring", self.newest), task]

    def unwind(self, memory: Array) -> None:
        if head := int(memory[self._head.start]):
            samples = memory[self._slots.start : self._slots.stop]
            samples[:] = np.concatenate([samples[head:], samples[:head]])
            memory[self._head.start] = 0

    def _move(self, routine: str, slots: Slots) -> Callback:
        return Callback(
            -1, (), slots, routine, (self._slots.start, self._head.start, slots.start, len(slots)), len(slots)
        )
