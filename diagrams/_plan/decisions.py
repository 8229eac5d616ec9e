"""What an integrator could step over, read from the blocks' traces. `watching.py` says what counts."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

from ...blocks._core import Block, has, interface, pack
from ...blocks._symbols import Lookup
from .._wiring.wiring import End
from .sorting import Evaluation
from .tracing import Method
from .watching import NOTABLE, PERIODIC, REMAINDERS, STAIRS, Walk, codes_of, nodes_of

_TIMES = slice(2, 4)  # the places of `t` and `now` among a traced method's arguments


@dataclass(frozen=True)
class Decisions:
    """`compact` takes what the method's own does, and gives the watched values, the two ends of their present ranges,
    and the phases."""

    evaluation: Evaluation
    compact: ca.Function
    watched: int
    phases: int
    decides: bool
    """False if it has only corners, and no decision depends on them: the error control can do without those."""


class _Findings(NamedTuple):
    """Of one method, given which of its reads vary."""

    results: list[bool]
    """Whether each kept target varies."""
    function: ca.Function | None = None
    """As `Decisions.compact`, unless there is nothing to watch."""
    decides: bool = False
    """Whether it watches more than corners."""


def find_decisions(
    evaluations: Sequence[Evaluation], blocks: Mapping[str, Block], sources: Mapping[End, End], delayed: Sequence[End]
) -> tuple[Decisions, ...]:
    """The decisions in these evaluations of continuous blocks, which come in their sorted order."""
    deciding: set[End | None] = set()  # the outputs that may go into a decision or a crossing
    found = []
    examined = zip(evaluations, _examine_all(evaluations, blocks, sources, delayed), strict=True)
    for evaluation, (_, function, decides) in reversed(list(examined)):
        path, call = evaluation.path, evaluation.method.call
        feeds_one = any(End(path, call.targets[position].name) in deciding for position in evaluation.keep)
        decides = decides or feeds_one or call.method == "crossing"
        if decides:
            deciding.update(sources.get(End(path, name)) for name in call.reads)
        if function is not None:
            found.append(Decisions(evaluation, function, function.numel_out(0), function.numel_out(3), decides))
    return tuple(reversed(found))


def _examine_all(
    evaluations: Sequence[Evaluation], blocks: Mapping[str, Block], sources: Mapping[End, End], delayed: Sequence[End]
) -> list[_Findings]:
    varying: set[End] = set()
    known: dict[object, _Findings] = {}
    found = []
    for evaluation in evaluations:
        path, method, block = evaluation.path, evaluation.method, blocks[evaluation.path]
        moving = interface(block).states if has(block, "derivative") else {}
        reads = tuple(
            name in moving or End(path, name) in delayed or sources.get(End(path, name)) in varying
            for name in method.call.reads
        )
        gentle = block._is_gentle and not pack(block).foreign  # a user's subclass may decide anything
        key = (id(method), evaluation.keep, reads, gentle)
        if key not in known:
            known[key] = _examine(method, evaluation.keep, reads, gentle)
        found.append(known[key])
        for position, varies in zip(evaluation.keep, known[key].results, strict=True):
            if varies and not (target := method.call.targets[position]).is_state:
                varying.add(End(path, target.name))
    return found


def _examine(method: Method, keep: tuple[int, ...], reads: tuple[bool, ...], gentle: bool) -> _Findings:
    function = method.compact
    steps = method.lookups.steps if method.lookups else ()
    varies = any(reads) or method.call.takes_time
    if function is None or gentle or not varies:
        return _Findings([varies] * len(keep))
    if all(NOTABLE.isdisjoint(codes_of(each)) for each in (function, *(feed for _, feed in steps))):
        return _Findings([varies] * len(keep))
    arguments = function.sx_in()
    results = function.call(arguments)
    kept = [results[position] for position in keep]
    given = [False, False, True, False, *reads]  # of the numbers, the period, `t` and `now`, only `t` varies
    if steps:
        walk = _walk_with_lookups(arguments, given, kept, steps)
    else:
        walk = Walk(ca.Function("kept", arguments, kept), given + [False] * bool(method.lookups))
    if not walk.ranges and not walk.phases:
        return _Findings(walk.results[-len(keep) :])
    columns = [[each[side] for each in walk.ranges.values()] for side in range(3)] + [list(walk.phases.values())]
    watching = ca.Function("decisions", arguments, [ca.SX(ca.vcat(column)) for column in columns])
    return _Findings(walk.results[-len(keep) :], watching, walk.decides)


def _walk_with_lookups(
    arguments: list[ca.SX], given: list[bool], kept: list[ca.SX], steps: Sequence[tuple[Lookup, ca.Function]]
) -> Walk:
    """A product varies as its argument does. What is counted or picked stays as it is until a decision changes."""
    edges = list(itertools.accumulate((lookup.results.numel() for lookup, _ in steps), initial=0))
    results = ca.vertsplit(arguments[-1], edges)
    used = {symbol.element_hash() for symbol in ca.symvar(ca.vcat(kept))}
    feeds = [ca.SX(0, 1)] * len(steps)
    for number in reversed(range(len(steps))):
        if any(symbol.element_hash() in used for symbol in results[number].elements()):
            (feeds[number],) = steps[number][1].call(arguments)
            used.update(symbol.element_hash() for symbol in ca.symvar(feeds[number]))
    follows = {len(given) + n: n for n, (lookup, _) in enumerate(steps) if lookup.kind == "product"}
    function = ca.Function("kept", [*arguments[:-1], *results], [*feeds, *kept])
    return Walk(function, given + [False] * len(steps), follows)


def frequencies_of(method: Method) -> ca.Function | None:
    """From the numbers that a method takes, the frequencies in Hz of what it repeats by the clock alone: its carriers,
    which switch, and its sines."""
    function = method.compact
    if function is None or not (method.call.takes_time or method.call.takes_events):
        return None
    arguments = function.sx_in()
    if method.lookups:  # a table may be read at a place that repeats
        feeds = [feed.call(arguments)[0] for _, feed in method.lookups.steps]
        function = ca.Function("whole", arguments, [*feeds, *function.call(arguments)])
    times = ca.vcat(arguments[_TIMES])
    carriers, sines = [], []
    for _, code, node in nodes_of(function):
        if node is not None and code in (*STAIRS, *REMAINDERS, *PERIODIC):
            cycles = node.dep(0) / node.dep(1) if code in REMAINDERS else node.dep(0)
            if ca.depends_on(cycles, times):
                rate = ca.densify(ca.fabs(ca.sum2(ca.jacobian(cycles, times))))
                if code in PERIODIC:
                    sines.append(rate / (2 * math.pi))
                else:
                    carriers.append(rate)
    if not carriers and not sines:
        return None
    fastest = ca.vcat([functools.reduce(ca.fmax, rates, ca.SX(0)) for rates in (carriers, sines)])
    rest = ca.vcat(arguments[1:])
    return ca.Function("frequencies", arguments[:1], [ca.substitute(fastest, rest, ca.SX.zeros(rest.numel()))])
