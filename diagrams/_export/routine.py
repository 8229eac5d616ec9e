"""One step of the exported part: its structs, and its work as guarded groups of assignments."""

import functools
import itertools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...blocks._core import Block, Rules, interface
from .._engine.memory_map import MemoryMap
from .._engine.tasks import Slots, Task
from .._plan.calling import Target
from .._wiring.clocks import Clock, tick_time
from .._wiring.signal_types import SignalType
from .._wiring.wiring import End
from .arithmetic import count_operations
from .carries import Accumulation, masked
from .harness import Harness
from .structs import Struct, StructField, notes_of
from .tunables import Tunables

_FLOAT_ROUNDING = 2.0**-22  # an event this close ahead, relatively, counts as reached
_WORTH_KEEPING = 150  # operations on parameters alone, above which they are done only when one changes


@dataclass
class Section:
    """Assignments that take effect together, on the steps when `clock` ticks; None is every step."""

    clock: Clock | None
    assignments: dict[str, ca.SX]


class Routine:
    def __init__(self, harness: Harness, float32: bool) -> None:
        self.harness, self._layout = harness, MemoryMap(harness.schedule, harness.all_blocks)
        self._symbols: dict[str, ca.SX] = {}
        self._bound: dict[int, ca.SX] = {}
        self.locals: list[str] = []
        tasks = self._tasks(1 + _FLOAT_ROUNDING * float32)
        read = self._prune(tasks)
        slots = self._layout.parameters
        self.tunables = Tunables(
            harness, {(p, n) for p in harness.blocks for n, slot in enumerate(slots[p]) if slot in read}
        )
        needs = harness.plan.dependencies.upstream(map(_item, harness.outputs.values()), lambda _: True)
        self.direct = [name for name, end in harness.inputs.items() if _item(end) in needs]
        """The inputs that reach an output within the step."""
        late = {name: "reaches no output before the next step" for name in harness.inputs if name not in self.direct}
        self.inputs = Struct("in", [self._port((n,), end, late.get(n, "")) for n, end in harness.inputs.items()])
        self.outputs = Struct("out", [self._port((n,), end) for n, end in harness.outputs.items()])
        self.params = Struct(
            "params",
            [
                StructField(
                    t.path, np.shape(t.value), _join(t.rules.unit, _range(t.rules), *t.notes), t.value, about=t.about
                )
                for t in self.tunables.offered
            ],
        )
        self._lay_out_state(tasks, read)
        self.sections = [Section(clock, self._assignments(task)) for clock, task in tasks]
        self.sections = [section for section in self.sections if section.assignments]
        if float32:
            self._carry_rounding()
        self._keep_derived()

    def _guard(self, path: str) -> Clock | None:
        clock = self.harness.plan.rates[path]
        return None if clock == Clock(self.harness.period) else clock

    def _tasks(self, lead: float) -> list[tuple[Clock | None, Task]]:
        """The engine's own evaluations, in its order. A state changes once its block has been evaluated for good."""
        harness, layout = self.harness, self._layout
        tasks: list[tuple[Clock | None, Task]] = []
        last: dict[str, Task] = {}
        ours = [evaluation for evaluation in harness.schedule.tick if evaluation.path in harness.blocks]
        for clock, group in itertools.groupby(ours, lambda evaluation: self._guard(evaluation.path)):
            tasks.append((clock, task := Task()))
            for evaluation in group:
                layout.evaluate(task, evaluation, task[layout.t], task[layout.t] * lead)
                last[evaluation.path] = task
        for end, slots in layout.states.items():
            last[end.block][slots] = last[end.block].take(layout.next_states[end])
        if not tasks or tasks[-1][0] is not None:
            tasks.append((None, Task()))
        self._results = {name: layout.memory.allocate(harness.type_of(e).size) for name, e in harness.outputs.items()}
        for name, end in harness.outputs.items():
            tasks[-1][1][self._results[name]] = tasks[-1][1][layout.outputs[end]]
        return tasks

    def _prune(self, tasks: list[tuple[Clock | None, Task]]) -> set[int]:
        """Drop the stores that nothing reads, and give the slots that are read."""
        kept, read = {*self._layout.states.values(), *self._results.values()}, set[int]()
        for _, task in reversed(tasks):
            task.stores = {s: value for s, value in task.stores.items() if s in kept or read.intersection(s)}
            used = {symbol.element_hash() for symbol in ca.symvar(ca.SX(ca.vcat(list(task.stores.values()))))}
            read.update(slot for slot, symbol in _elements(task.loads) if symbol.element_hash() in used)
        return read

    def _port(self, path: tuple[str, ...], end: End, remark: str = "") -> StructField:
        kind = self.harness.type_of(end)
        return StructField(path, kind.shape or (), _join(_describe(kind), remark))

    def _lay_out_state(self, tasks: list[tuple[Clock | None, Task]], read: set[int]) -> None:
        harness, layout = self.harness, self._layout
        stored = {slots for _, task in tasks for slots in task.stores}
        fields = {
            slots: StructField(
                (*harness.inner(end.block), end.port),
                harness.plan.types.locals[end.block][end.port],
                notes_of(harness.blocks[end.block]).get(end.port, ""),
            )
            for end, slots in layout.states.items()
        }
        own = "scheduler"
        while any(field.path[0] == own for field in fields.values()):
            own += "'"
        held = {
            slots: self._port((own, "held " + ".".join((*harness.inner(end.block), end.port))), end)
            for end, slots in layout.outputs.items()
            if slots in stored and self._guard(end.block)
        }
        clocks = sorted({clock for clock, task in tasks if clock and task.stores})
        waits = {
            clock: StructField(
                (own, f"wait_{n}"), (), f"steps to the next tick of {float(clock.period):g} s", kind="uint32_t"
            )
            for n, clock in enumerate(clocks, 1)
        }
        count = [StructField((own, "count"), (), "steps since init", kind="uint64_t")] if layout.t[0] in read else []
        self._own, self._state_fields = own, [*fields.values(), *held.values(), *waits.values(), *count]
        self.state = Struct("state", self._state_fields)
        self.waits = {clock: self.state.places(field)[0] for clock, field in waits.items()}
        self.count = self.state.places(count[0])[0] if count else None

        self._places: dict[int, str] = {}
        for slots, field in (fields | held).items():
            self._name(slots, self.state.places(field))
        self.memory = dict(self._places)
        """The place in the state of each slot that the engine, too, keeps from step to step."""
        for field in self.inputs.members:
            self._name(layout.outputs[harness.inputs[field.path[0]]], self.inputs.places(field))
        for field in self.outputs.members:
            self._name(self._results[field.path[0]], self.outputs.places(field))
        for slot in sorted({slot for slots in stored for slot in slots} & read - set(self._places)):
            self.locals.append(f"w{len(self.locals)}")
            self._places[slot] = self.locals[-1]

        places = {field.path: self.params.places(field) for field in self.params.members}
        symbols = {t: [self._symbol(place) for place in places[t.path]] for t in self.tunables.offered}
        self.start = {place: ca.SX(0) for field in held.values() for place in self.state.places(field)}
        """What init assigns."""
        for path, block in harness.blocks.items():
            numbers = map(ca.SX, self.tunables.numbers(path, symbols))
            self._bound.update(zip(layout.parameters[path], numbers, strict=False))
            states = [slot for name in interface(block).states for slot in layout.states[End(path, name)]]
            self.start.update(zip((self._places[slot] for slot in states), numbers, strict=True))
        for clock, clock_slots in zip(harness.schedule.clocks, layout.clocks, strict=True):
            self._bound[clock_slots.period[0]] = ca.SX(float(clock.period))
        self._bound[layout.t[0]] = tick_time(self._symbol("count"), *Clock(harness.period).integers)

    def _name(self, slots: Slots, places: list[str]) -> None:
        self._places.update(zip(slots, places, strict=True))

    def _symbol(self, place: str) -> ca.SX:
        if place not in self._symbols:
            self._symbols[place] = ca.SX.sym(place)
        return self._symbols[place]

    def _assignments(self, task: Task) -> dict[str, ca.SX]:
        """A task's stores, by their places in C and in terms of those."""
        stores = {self._places[slot]: value for slot, value in _elements(task.stores) if slot in self._places}
        loads = [
            (slot, symbol) for slot, symbol in _elements(task.loads) if slot in self._bound or slot in self._places
        ]
        if not stores or not loads:
            return stores
        meant = [self._bound[slot] if slot in self._bound else self._symbol(self._places[slot]) for slot, _ in loads]
        values = ca.substitute(ca.vcat(list(stores.values())), ca.vcat([s for _, s in loads]), ca.vcat(meant))
        return dict(zip(stores, ca.vertsplit(ca.densify(values)), strict=True))

    def _carry_rounding(self) -> None:
        """Give each state that accumulates a carry, which keeps what rounding takes from it."""
        states = {
            self._places[slot]
            for end, slots in self._layout.states.items()
            if not forgets_rounding(self.harness.blocks[end.block])
            for slot in slots
        }
        constants = {place for field in self.params.members for place in self.params.places(field)}
        found = []
        for section in self.sections:
            staged = functools.partial(self._staged, section, {})
            for place, value in section.assignments.items():
                if place in states and (way := Accumulation(self._symbol(place), staged, constants)).is_in(value):
                    found.append((section, place, value, way, staged))
        if not found:
            return
        field = StructField((self._own, "carry"), (len(found),), "what rounding has taken from states that accumulate")
        self._state_fields.append(field)
        self.state = Struct("state", self._state_fields)
        after = {id(section): (Section(section.clock, {}), Section(section.clock, {})) for section in self.sections}
        for carry, (section, place, value, way, staged) in zip(self.state.places(field), found, strict=True):
            mending, keeping = after[id(section)]
            rounded, lost = staged(value), way.lost_in(value, self._symbol(carry))
            mending.assignments |= {place: rounded + lost, carry: lost}
            left = self._symbol(carry) - (self._symbol(place) - rounded)
            keeping.assignments[carry] = masked(self._symbol(carry), left)
            self.start[carry] = ca.SX(0)
        self.sections = [each for first in self.sections for each in (first, *after[id(first)]) if each.assignments]

    def _staged(self, section: Section, known: dict[int, ca.SX], value: ca.SX) -> ca.SX:
        """A variable that keeps a value from this section for later ones."""
        if value.is_constant():
            return value
        if value.element_hash() not in known:
            self.locals.append(f"w{len(self.locals)}")
            section.assignments[self.locals[-1]] = value
            known[value.element_hash()] = self._symbol(self.locals[-1])
        return known[value.element_hash()]

    def _keep_derived(self) -> None:
        """Move costly work on parameters alone, such as discretising a filter, out of the usual step."""
        self.derive: dict[str, ca.SX] = {}
        """What is assigned by init, and by a step that finds one of the `watched` parameters changed."""
        self.watched: dict[str, str] = {}
        symbols = [self._symbol(place) for field in self.params.members for place in self.params.places(field)]
        values = ca.vcat([value for section in self.sections for value in section.assignments.values()])
        if not symbols:
            return
        values, stand_ins, derived = ca.extract_parametric(values, ca.vcat(symbols))
        if not derived or count_operations(ca.vcat(derived)) < _WORTH_KEEPING:
            return
        sources = ca.symvar(ca.vcat(derived))
        kept = StructField((self._own, "derived"), (len(derived),), "what follows from the parameters alone")
        seen = StructField((self._own, "seen"), (len(sources),), "the parameters that it was computed from")
        self.state = Struct("state", [*self._state_fields, kept, seen])
        self.watched = dict(zip(self.state.places(seen), (source.name() for source in sources), strict=True))
        self.derive = dict(zip([*self.state.places(kept), *self.watched], [*derived, *sources], strict=True))
        meant = ca.vcat([self._symbol(place) for place in self.state.places(kept)])
        rest = iter(ca.vertsplit(ca.densify(ca.substitute(values, ca.vcat(stand_ins), meant))))
        for section in self.sections:
            section.assignments = {place: next(rest) for place in section.assignments}


def forgets_rounding(block: Block) -> bool:
    """Whether measurements keep correcting the block's states, as they do a Kalman filter's."""
    return bool(getattr(block, "_forgets_rounding", False))


def _item(end: End) -> tuple[str, Target]:
    return end.block, Target(False, end.port)


def _elements(columns: dict[Slots, ca.SX]) -> list[tuple[int, ca.SX]]:
    return [pair for slots, column in columns.items() for pair in zip(slots, ca.vertsplit(column), strict=False)]


def _join(*parts: str) -> str:
    return "; ".join(filter(None, parts))


def _describe(kind: SignalType) -> str:
    name, unit = (kind.quantity.name, kind.quantity.unit) if kind.quantity else ("", "")
    meaning = {"speed": "mechanical speed"}.get(name, name) + (f" in {unit}" if unit else "")
    return _join(meaning, ", ".join(kind.components) if kind.frame else "")


def _range(rules: Rules) -> str:
    limits = {"above": rules.above, "at least": rules.at_least, "at most": rules.at_most}
    return ", ".join(f"{word} {limit:g}" for word, limit in limits.items() if limit is not None)
