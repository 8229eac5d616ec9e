"""An FMU within one run: the order of its calls, tick by tick."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...blocks._base import DiagramError, Value
from .archive import Archive
from .groups import Group
from .instance import Instance
from .ports import Link


@dataclass(frozen=True)
class Binding:
    """How a block's ports and parameters stand for the variables of an FMU."""

    archive: Archive
    inputs: tuple[Link, ...]
    outputs: tuple[Link, ...]
    parameters: Mapping[str, Group]
    """By their dotted paths in the block."""
    direct: tuple[str, ...]
    """The inputs that are set before the outputs are read."""
    is_ours: bool
    """Whether it is a sampled block that we exported, and is asked for each tick's outputs at that tick."""


class Session:
    """At each tick the FMU is brought to the present, its outputs are read, and then its inputs are set.

    So it never steps past the end of the run, and no output is read between the setting of an input and the next
    step, as FMI demands. Only `direct` inputs break that rule.
    """

    def __init__(self, binding: Binding) -> None:
        self._binding = binding
        self._instance: Instance | None = None
        self._parameters: Mapping[str, Value] = {path: group.start for path, group in binding.parameters.items()}
        self._inputs: dict[str, Value] = {}
        self._tick = 0
        self._time = 0.0

    def read(self, tick: int, time: float, period: float, parameters: Mapping[str, Value], inputs: Value) -> Value:
        """The outputs at a tick, given the direct inputs."""
        instance = self._reach(tick, time, period, parameters, inputs)
        with instance.calls():
            self._set_inputs(instance, inputs)
            if self._binding.is_ours and not inputs:
                instance.set_nothing()
            return {link.port: instance.get(link.group) for link in self._binding.outputs}

    def write(self, tick: int, time: float, period: float, parameters: Mapping[str, Value], inputs: Value) -> None:
        """Give the inputs for the step that follows a tick. They wait, since outputs may yet be read at this tick."""
        self._reach(tick, time, period, parameters, inputs)
        self._inputs = dict(inputs)

    def _reach(self, tick: int, time: float, period: float, parameters: Mapping[str, Value], inputs: Value) -> Instance:
        if self._instance is None and tick == 0:
            self._instance = self._start(time, parameters, inputs)
        instance = self._instance
        if instance is None or tick - self._tick not in (0, 1):
            raise DiagramError(
                f"{self._binding.archive.name} keeps its state to itself, so it can only go on, tick by tick, in the "
                "run that started it."
            )
        if tick > self._tick:
            with instance.calls():
                self._set_inputs(instance, self._inputs)
                # A step of a plant lies after the last tick. A step of ours is that tick, whose outputs are given.
                if not self._binding.is_ours:
                    self._tune(instance, parameters, started=True)
                instance.step(self._time, period)
                self._tune(instance, parameters, started=True)
        self._tick = tick
        self._time = time
        return instance

    def _start(self, time: float, parameters: Mapping[str, Value], inputs: Value) -> Instance:
        instance = Instance(self._binding.archive)
        with instance.calls():
            instance.instantiate()
            self._tune(instance, parameters, started=False)
            instance.enter_initialisation(time)
            self._set_inputs(instance, {port: inputs[port] for port in self._binding.direct})
            instance.exit_initialisation()
        return instance

    def _set_inputs(self, instance: Instance, inputs: Mapping[str, Value]) -> None:
        for link in self._binding.inputs:
            if link.port in inputs:
                instance.set(link.group, inputs[link.port])

    def _tune(self, instance: Instance, parameters: Mapping[str, Value], started: bool) -> None:
        """Set the parameters that differ from what the FMU has."""
        if parameters is self._parameters:
            return
        for path, group in self._binding.parameters.items():
            if not np.array_equal(parameters[path], self._parameters[path]):
                if started and not group.tunable:
                    raise DiagramError(
                        f"{self._binding.archive.name} takes {group.name!r} only at the start. Set it before the run."
                    )
                instance.set(group, parameters[path])
        self._parameters = parameters
