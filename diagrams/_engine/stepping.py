"""A run that its user advances."""

import copy
import math
import numbers
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ...blocks._base import Array, DiagramError, ParameterError, UnknownNameError, Value, suggest
from ...blocks._core import Block, Delayed, given, interface, pack, rules_of
from ...blocks._generic import Constant
from .._plan.flatten import flatten, shape_asked_of
from .._results.errors import Interrupted, SimulationError
from .._results.result import Result
from .._wiring.clocks import positive_time
from .._wiring.wiring import End, Wiring, as_path
from .floats import initial_state
from .options import Options, Standing
from .simulate import Simulation

_SAME_TIME = 1e-6  # of a period: a time this near a tick, as sums of floats give, means that tick
_LOOKS = 50  # at the signals in each stretch of settling


class Run:
    """A simulation under way, as `Diagram.start` gives it. `run["motor.speed"]` is a signal's present value.

    What is set or written at a tick counts for that tick already, as a `Step` at that time would.

    Example:
        >>> run = studies.scenario("speed-load-step", estimator="ekf6").diagram.start()
        >>> run.advance(0.5)
        >>> run.set("reference.after", 50.0)
        >>> run.advance(1.5)
        >>> round(run["motor.speed"])
        50
    """

    def __init__(self, diagram: Wiring, options: Options) -> None:
        self._wiring = diagram.copy()
        inlets = _close_inputs(self._wiring)
        self._simulation = Simulation(self._wiring, options)
        self._engine = engine = self._simulation.engine
        layout, schedule = engine.layout, engine.schedule
        self._inputs = {name: (end.block, layout.parameters[end.block]) for name, end in inlets.items()}
        self._written: dict[str, Value] = {}
        own = {name: str(end) for name, end in (inlets | self._wiring.outputs).items()}
        ends = {
            **{name: schedule.readable[end] for name, end in own.items() if end in schedule.readable},
            **schedule.readable,
        }
        self._readable = {
            name: (layout.shown[end], schedule.plan.types.outputs[end].shape) for name, end in ends.items()
        }
        clocks = schedule.clocks if schedule.base is None else [schedule.clocks[schedule.base]]
        self._clocks = [clock.integers for clock in clocks]
        self._can_undo = all(getattr(block, "compiled", True) is not False for block in engine.blocks.values())
        self._before = engine.memory[: layout.shared].copy()
        """The memory on arriving at the present time."""
        self._t, self._is_complete = engine.time, False
        self._ended = False
        """Whether a block stopped the run on the way to a time, so that nothing can be taken back."""
        self._error: BaseException | None = None
        for name, value in options.begin.inputs.items() if options.begin else ():
            if name in self._inputs:
                self.write(name, value)

    @property
    def t(self) -> float:
        """The present time, in s."""
        return self._t

    @property
    def stop_reason(self) -> str | None:
        """Why the run has ended, if a block has stopped it."""
        self._complete()
        return self._engine.stop_reason

    def __repr__(self) -> str:
        return f"<Run of {self._wiring.name!r} at t = {self._t:.9g} s>"

    def __getitem__(self, name: str) -> Value:
        if not isinstance(name, str):
            raise ParameterError(f"A signal is named by one text, such as 'motor.speed', not by {name!r:.80}.")
        if name not in self._readable:
            raise UnknownNameError(
                f"The run has no signal {name!r} to read. {suggest(name, self._readable)} To read one inside a "
                "subsystem, or an optional output, name it in start(log=[...])."
            )
        if not self._is_complete:
            self._complete()
        slots, shape = self._readable[name]
        memory = self._engine.memory
        return memory[slots.start : slots.stop].reshape(shape).copy() if shape else memory[slots.start]

    def _ipython_key_completions_(self) -> list[str]:
        return list(self._readable)

    def advance(self, t: float) -> None:
        """Go on, unless a block stops the run first.

        Args:
            t: the time in s to reach, counted from the start of the run.

        Raises:
            SimulationError: the run diverged. Like `Interrupted`, it ends the run and has the result so far.
        """
        time = self._nearest_tick(t if type(t) is float and 0 < t < math.inf or t == 0 else positive_time("t", t))
        if time < self._t:
            raise ParameterError(
                f"Cannot advance to t = {t:g} s: the run is at {self._t:g} s already. Give the time to reach, as in "
                "run.advance(run.t + 0.1)."
            )
        if time > self._t and self._engine.stop_reason:
            raise ParameterError(
                f"The run has ended. {self._engine.stop_reason} Look at run.stop_reason before advancing."
            )
        if time > self._t:
            self._attend(self._go, time)

    def _nearest_tick(self, t: float) -> float:
        for stride, start, scale in self._clocks:
            ticks = (t * scale - start) / stride
            if abs(ticks - (count := round(ticks))) < _SAME_TIME and count > 0:
                return (count * stride + start) / scale
        return t

    def _go(self, time: float) -> None:
        engine = self._engine
        self._is_complete = False
        engine.reach(time)
        self._t = engine.time if engine.stop_reason else time
        self._before[:] = engine.memory[: len(self._before)]
        self._ended = bool(engine.stop_reason)
        engine.complete()
        self._is_complete = True

    def _complete(self) -> None:
        if not self._is_complete and not self._error:
            self._attend(self._go, self._t)

    def _attend(self, work: Callable[..., None], *arguments: float) -> None:
        if self._error:
            raise self._error
        try:
            self._simulation.attend(work, *arguments)
        except (SimulationError, Interrupted) as error:
            self._t, self._error = self._engine.time, error
            raise

    def _verify(self) -> None:
        if self._engine.layout.samples and not self._error:
            self._attend(self._engine.verify)

    def _can_take_back(self) -> bool:
        return self._is_complete and self._can_undo and not self._ended

    def _take_back(self) -> None:
        """Undo what was done at the present time. What a block did outside the run cannot be, so then nothing is."""
        if self._can_take_back():
            self._engine.memory[: len(self._before)] = self._before
            self._engine.stop_reason, self._is_complete = None, False

    def write(self, name: str, value: Value) -> None:
        """Give an input of the diagram a value. Each input starts at zero.

        Args:
            name: the input's, as given to `Diagram.input`.
            value: it holds until it is written again.
        """
        if name not in self._inputs:
            raise UnknownNameError(
                f"{self._wiring.name!r} has no input {name!r}. {suggest(name, self._inputs)} Make one with "
                "diagram.input, or change a parameter with run.set."
            )
        path, slots = self._inputs[name]
        if not (type(value) is float and math.isfinite(value)):
            value = _numbers_for(name, value, np.shape(self._engine.blocks[path].value))  # type: ignore[attr-defined]
        self._take_back()
        self._written[name] = value
        if self._simulation.options.engine == "python":
            self._engine.exchange(path, self._inlet(name))
        else:
            self._engine.memory[slots.start : slots.stop] = value if type(value) is float else value.ravel()
        self._engine.renew()

    def _inlet(self, name: str) -> Block:
        block: Any = self._engine.blocks[self._inputs[name][0]]
        return block.replace(value=self._written[name] + np.zeros(np.shape(block.value)))  # type: ignore[no-any-return]

    def set(self, path: str, value: Value) -> None:
        """Change a parameter from now on. The diagram itself stays as it is.

        Args:
            path: as for `Diagram.set`. It must name a number or an array.
            value: the new value.
        """
        engine, path = self._engine, as_path(path)
        owner = next((name for name in engine.blocks if path.startswith(name + ".")), None)
        if owner is None:
            self._wiring.copy().set(path, value)  # which says best what is wrong with a name
            raise ParameterError(f"Cannot set {path} during a run. Set it on the diagram, and start(begin=run).")
        old = engine.blocks[owner]
        try:
            new = old.replace(**{path.removeprefix(owner + "."): value})
        except ParameterError as error:
            raise ParameterError(f"Cannot set {path}. {error}") from None
        if obstacle := _obstacle(old, new, path.removeprefix(owner + "."), engine.schedule.plan.traces[owner].baked):
            raise ParameterError(
                f"Cannot set {path} during a run: {obstacle}. Set it on the diagram, and start(begin=run)."
            )
        shapes = engine.schedule.plan.types.locals[owner]
        start = initial_state(new, shapes)
        if owner in engine.schedule.plan.foreign:  # its samples were taken with the old numbers
            self._verify()
        self._take_back()
        if self._t == 0 and not self._is_complete and len(start):
            first = engine.layout.first_states[owner]
            engine.memory[first : first + len(start)] = start
        engine.exchange(owner, new)
        engine.renew()

    def copy(self) -> "Run":
        """A run that goes on from here as this one would, and independently of it."""
        if not self._can_undo:
            path = next(p for p, block in self._engine.blocks.items() if getattr(block, "compiled", True) is False)
            raise DiagramError(
                f"The run cannot be copied: block {path!r} is not compiled, so it may keep or change things outside "
                "the run. Start another run instead."
            )
        twin = object.__new__(Run)
        vars(twin).update(vars(self))
        twin._simulation = copy.copy(self._simulation)
        twin._engine = twin._simulation.engine = self._engine.copy()
        twin._before, twin._written = self._before.copy(), dict(self._written)
        return twin

    def __copy__(self) -> "Run":
        return self.copy()

    def __deepcopy__(self, memo: object) -> "Run":
        return self.copy()

    def __reduce__(self) -> NoReturn:
        raise DiagramError("A run holds machine code, so it cannot be pickled. Send its diagram, or run.result().")

    def settle(self, *signals: str, within: float = 1e-4, longest: float = 100.0) -> None:
        """Advance until these signals are steady; a vector counts by its length, so it may turn.

        Args:
            signals: by default, the outputs of the continuous blocks that have states, other than angles.
            within: how much a signal's mean may still change, as a share of the largest that it has been.
            longest: the time in s after which to give up.
        """
        engine, step = self._engine, self._engine.schedule.step
        names = signals or _telling_signals(self)
        if not (isinstance(within, numbers.Real) and 0 < within < 1):
            raise ParameterError(f"within must lie between 0 and 1, not {within!r}.")
        began, end = self._t, self._t + positive_time("longest", longest)
        peak, means = np.zeros(len(names)), list[Array]()
        while not engine.stop_reason:
            # Stretches grow with the time taken, so that a slow drift cannot pass for rest.
            stride = step * math.ceil(max((self._t - began) / 4 / _LOOKS / step, 1))
            sizes = []
            for _ in range(_LOOKS):
                if not engine.stop_reason:
                    self.advance(self._t + stride)
                sizes.append([np.linalg.norm(value) if np.ndim(value := self[name]) else value for name in names])
            peak, means = np.maximum(peak, np.abs(sizes).max(axis=0)), [*means[-2:], np.mean(sizes, axis=0)]
            change = np.ptp(means, axis=0) / np.maximum(peak, 1e-300)
            if len(means) == 3 and change.max() <= within:
                return
            if self._t >= end:
                name = names[int(np.argmax(change))]
                message = (
                    f"The run has not settled after {self._t - began:.3g} s: {name} still changes by "
                    f"{change.max():.1e} of its size. Name the signals that should settle, or allow more with within= "
                    "or longest=."
                )
                raise SimulationError(message, self.result(), name.rpartition(".")[0], name, self._t)

    def result(self) -> Result:
        """All that has been logged so far."""
        self._complete()
        self._verify()
        for name in self._written:
            self._engine.blocks = {**self._engine.blocks, self._inputs[name][0]: self._inlet(name)}
        return self._simulation.result(self._t)

    def _standing(self) -> Standing:
        if self._error:
            raise ParameterError(f"A run cannot begin from one that has failed. {self._error}")
        undone = self._can_take_back()
        standing = self._engine.standing(
            self._before if undone else self._engine.memory, self._is_complete and not undone
        )
        return replace(standing, inputs=dict(self._written))


def _close_inputs(wiring: Wiring) -> dict[str, End]:
    """Put a constant in the place of each of the diagram's own inputs."""
    declared = dict(wiring.inputs)
    inlets = {name: wiring.close_input(name, Constant(0.0)) for name in declared}
    flat = flatten(wiring) if inlets else None
    for name, end in inlets.items():
        assert flat is not None
        shape = declared[name].shape
        wiring.set(f"{end.block}.value", np.zeros(shape if isinstance(shape, tuple) else shape_asked_of(flat, end)))
    return inlets


def _numbers_for(name: str, value: Value, shape: tuple[int, ...]) -> Array:
    try:
        array = np.asarray(value)
        found = np.full(shape, array, dtype=float) if array.dtype.kind in "biuf" else None
    except ValueError:
        found = None
    if found is None or not np.isfinite(found).all():
        wanted = (
            f"finite numbers of shape {shape}" if shape else "a finite number; for a vector, give the input a shape"
        )
        raise ParameterError(f"Cannot write {value!r:.80} to {name!r}: it takes {wanted}.")
    return found


def _obstacle(old: Block, new: Block, name: str, baked: bool) -> str | None:
    """Why a run cannot take a changed block."""
    delays = {port.by for port in interface(old).inputs.values() if isinstance(port, Delayed)}
    rules = rules_of(type(old)).get(name)
    if name in delays or (rules and rules.role == "data"):
        return "it is fixed when the run starts"
    if interface(old).key != interface(new).key or len(pack(old).numbers) != len(pack(new).numbers):
        return "it changes what the block computes, and not only its numbers"
    if (
        np.array_equal(pack(old).numbers, pack(new).numbers)
        and given(old).get(name) is not given(new).get(name)
        and not isinstance(given(new).get(name), numbers.Number | np.ndarray)
    ):
        return "it is not a number"
    return "the block decides on its parameters in Python, so their values are part of its code" if baked else None


def _telling_signals(run: Run) -> tuple[str, ...]:
    schedule, layout = run._engine.schedule, run._engine.layout
    moving = {end.block for end in layout.continuous} or set(layout.stateful)
    quantities = {name: schedule.plan.types.outputs[end].quantity for name, end in schedule.readable.items()}
    steady = [name for name, quantity in quantities.items() if not (quantity and quantity.unit == "rad")]
    return tuple(name for name in steady if schedule.readable[name].block in moving) or tuple(steady)
