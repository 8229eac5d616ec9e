"""Which clock each block runs on."""

from collections.abc import Mapping
from typing import TypeAlias

from ...blocks._base import DiagramError
from ...blocks._core import Block, Delayed, can_sample, has, interface
from ...blocks._generic import Follower, Governor
from .._wiring.clocks import Clock, exact
from .._wiring.wiring import End
from .calling import calls_of
from .flat import Flat
from .graph import Graph
from .typecheck import settle

Rates: TypeAlias = dict[str, Clock | None]
"""Each block's clock; None for a continuous block."""


def _wants_clock(block: Block) -> bool:
    ticks = block.sampled or has(block, "update") or has(block, "step") or bool(interface(block).streams)
    return ticks and not block.prefers_continuous


def _has_dynamics(block: Block) -> bool:
    return bool(interface(block).states) and not isinstance(block, Follower)


def resolve_rates(flat: Flat, graph: Graph[str], strict: bool = True) -> Rates:
    """A block takes its own period, else its subsystem's, else the fastest that reaches its inputs.

    What enables a subsystem passes no clock on to the blocks in it.
    A stateless block without a period is sampled when all its changing inputs are on one clock.
    """
    own = {path: Clock(exact(period), exact(offset)) for path, (period, offset) in flat.periods.items()}
    nearest: Rates = dict(own)

    def inherit(path: str) -> bool:
        block = flat.blocks[path]
        if path in own or (_has_dynamics(block) and not _wants_clock(block)):
            return False
        feeding = (p for p in graph.predecessors(path) if not isinstance(flat.blocks[p], Governor))
        fastest = min((clock for p in feeding if (clock := nearest.get(p))), default=None)
        if fastest and block.tick_offset:
            fastest = Clock(fastest.period, exact(block.tick_offset))
        changed, nearest[path] = fastest != nearest.get(path), fastest
        return changed

    settle(graph, inherit)
    rates: Rates = {}
    for path, block in flat.blocks.items():
        rates[path] = nearest.get(path) if path in own or _wants_clock(block) else None
        if path in own and not can_sample(block):
            raise DiagramError(
                f"Block {path!r} is continuous, so it cannot have a period. Sample its output with a ZeroOrderHold."
            )
        if strict and rates[path] is None and _wants_clock(block) and (block.sampled or not has(block, "derivative")):
            raise DiagramError(
                f"Block {path!r} is sampled, but has no period and no sampled input to inherit one from. "
                f"Give it one, as in {type(block).__name__}(..., period=1e-4)."
            )
    _sample_stateless(flat, graph, rates)
    return rates


def _sample_stateless(flat: Flat, graph: Graph[str], rates: Rates) -> None:
    # The clocks on which each block's outputs can change; None in the set stands for any time.
    changes: dict[str, frozenset[Clock | None]] = {}
    followers = set()
    for path, block in flat.blocks.items():
        passive = not rates[path] and not _has_dynamics(block) and not _wants_clock(block) and can_sample(block)
        if passive and not any(call.takes_time or call.takes_events for call in calls_of(block, False)):
            followers.add(path)
        changes[path] = frozenset() if path in followers else frozenset([rates[path]])

    kept = {
        path: source.block
        for path, block in flat.blocks.items()
        if isinstance(block, Follower) and block.keeps_to_source and (source := flat.sources.get(End(path, "u")))
    }

    def refresh(path: str) -> bool:
        before = changes[path]
        if path in followers:
            feeding = [kept[path]] if path in kept else graph.predecessors(path)
            changes[path] = before.union(*(changes[p] for p in feeding))
        return changes[path] != before

    settle(graph, refresh)
    for path in followers:
        # Before a late clock's first tick the block must still pass on its constant inputs.
        if len(changes[path]) == 1 and not any(clock and clock.offset for clock in changes[path]):
            (rates[path],) = changes[path]
    for path, origin in kept.items():  # an outlet comes after the outlets that feed it
        rates[path] = rates[origin]


def check_held(flat: Flat, rates: Mapping[str, Clock | None]) -> None:
    """Refuse a smoothly varying signal at an input that needs a held one."""
    for end, start in flat.sources.items():
        if not interface(flat.blocks[end.block]).inputs[end.port].held or rates[end.block]:
            continue
        pending, seen = [start.block], {start.block}
        while pending:
            block = flat.blocks[path := pending.pop()]
            if rates[path]:
                continue
            if (
                interface(block).states
                or not can_sample(block)
                or any(call.takes_time for call in calls_of(block, False))
            ):
                raise DiagramError(
                    f"Cannot connect {start} to {end}: it varies continuously (through {path!r}), but a "
                    "sampled signal is needed. Put a ZeroOrderHold between them."
                )
            feeding = {flat.sources[End(path, name)].block for name in interface(block).inputs} - seen
            seen |= feeding
            pending.extend(feeding)


def delayed_inputs(blocks: Mapping[str, Block]) -> dict[End, Delayed]:
    """The inputs that are read as they were some time ago."""
    ports = ((path, port) for path, block in blocks.items() for port in interface(block).inputs.values())
    return {End(path, port.name): port for path, port in ports if isinstance(port, Delayed)}
