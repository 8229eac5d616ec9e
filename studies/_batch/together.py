"""Scoring groups of cases, each in the lanes of a vector.

Cases that change the same parameters of one trial are set up and scored by the batch. Any for which that is not sure to
give the same bits and the same errors go through `Scorer.order` and `Scorer.judge`, one by one.
"""

import functools
import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TypeAlias

from ...blocks import Block
from ...blocks._base import Array, DiagramError, ParameterError
from ...diagrams._engine import Order, Variants, simulate_together, vectors_of
from .jobs import cancellation
from .scoring import Case, Family, Outcome, Scored

Group: TypeAlias = Sequence[Case | Outcome]
"""An outcome stands for a case that has been refused already."""
_Ready: TypeAlias = tuple[int, int, int]
"""A case that can take a lane: its place in the groups that run together, its number in the batch, and its seed."""

_MOST_GROUPS = 32  # that are set up at once


def score_groups(groups: Iterable[Group], results: bool = False) -> Iterator[list[Scored]]:
    """For each group in turn, what `Scorer.score` gives for its cases. Without `results`, those may be None."""
    for stretch in _stretches(groups):
        if _kind(stretch[0]) is None:
            yield one_by_one(stretch[0])
        else:
            yield from _score_stretch(stretch, results)


def one_by_one(cases: Group) -> list[Scored]:
    """Each is built and judged by itself, but those of one structure still share a vector."""
    found: dict[int, Scored] = {}
    orders: dict[int, tuple[Case, Order]] = {}
    for number, case in enumerate(cases):
        if isinstance(case, Outcome):
            found[number] = case, None
            continue
        try:
            orders[number] = case, case.scorer.order(case.changes, case.seed)
        except (ParameterError, DiagramError) as error:
            found[number] = case.scorer.judge(error)
    results = simulate_together([order for _, order in orders.values()])
    for (number, (case, _)), result in zip(orders.items(), results, strict=True):
        found[number] = case.scorer.judge(result)
    return [found[number] for number in range(len(cases))]


def _cases_in(group: Group) -> list[Case]:
    return [case for case in group if isinstance(case, Case)]


def _kind(group: Group) -> Hashable | None:
    """The scorer and the paths that all its cases share, if they do and if they are enough for a vector."""
    cases = _cases_in(group)
    kinds = {(case.scorer, *case.changes) for case in cases}
    return kinds.pop() if len(kinds) == 1 and vectors_of(cases) else None


def _stretches(groups: Iterable[Group]) -> Iterator[list[Group]]:
    """Neighbours of one kind. A group of no kind is by itself."""
    stretch: list[Group] = []
    kind = None
    try:
        for group in groups:
            previous, kind = kind, _kind(group)
            if stretch and kind != previous:
                yield stretch
                stretch = []
            stretch.append(group)
            if kind is None or len(stretch) == _MOST_GROUPS:
                yield stretch
                stretch = []
    except Exception:  # in preparing a group; those before it are still owed their turn
        if stretch:
            yield stretch
        raise
    if stretch:
        yield stretch


def _score_stretch(stretch: Sequence[Group], results: bool) -> Iterator[list[Scored]]:
    """A family serves until a group does not fit it. That group's first case then founds the next."""
    first = _cases_in(stretch[0])[0]
    family = first.scorer.families.get(tuple(first.changes))
    done, pause = 0, 1
    while done < len(stretch):
        founded_at = None if family else done
        family = family or _found_family(stretch[done])
        for scored in _Batch(family, stretch[done:]).score(results) if family else ():
            done += 1
            yield scored
        if done == founded_at:  # its cases differ in more than numbers, as the next group's may
            yield from map(one_by_one, stretch[done : done + pause])
            done += pause
            pause *= 2
        family = None


def _found_family(group: Group) -> Family | None:
    for case in _cases_in(group):
        with suppress(ParameterError, DiagramError):
            return case.scorer.family(case.changes)
    return None


class _Batch:
    """The cases of some groups, numbered in turn."""

    def __init__(self, family: Family, groups: Sequence[Group]) -> None:
        cases = [case for group in groups for case in _cases_in(group)]
        self._family = family
        self._groups = groups
        self._scorer = cases[0].scorer
        self._changes = [case.changes for case in cases]
        self._blocks: dict[tuple[int, str], Block] = {}
        self._starts: dict[str, Array] = {}
        self._lacking: dict[int, list[str]] = {}
        """For each case, the blocks that it must build by itself."""
        for path, starts in family.starts.items():
            self._starts[path], right = starts.of(self._changes)
            for number in set(range(len(cases))).difference(right):
                self._lacking.setdefault(number, []).append(path)

    def score(self, results: bool) -> Iterator[list[Scored]]:
        """It stops at the first group with a valid case that differs in more than numbers."""
        gathered: list[Group] = []
        ready: list[_Ready] = []
        numbers = itertools.count()
        for group in self._groups:
            if (more := self._ready(group, numbers, sum(map(len, gathered)))) is None:
                break
            gathered.append(group)
            ready += more
            if len(ready) + len(group) > self._family.pattern.runs_at_once():
                yield from self._run(gathered, ready, results)
                gathered, ready = [], []
        yield from self._run(gathered, ready, results)

    def _ready(self, group: Group, numbers: Iterator[int], first_place: int) -> list[_Ready] | None:
        """Its cases that can take a lane; None if the group does not fit the family."""
        if not self._family.pattern.holds():
            return None
        ready = []
        for place, case in enumerate(group, first_place):
            if isinstance(case, Case):
                number = next(numbers)
                with suppress(ParameterError, DiagramError):  # it is told why when it is run alone
                    if number in self._lacking and not self._complete(number):
                        return None
                    ready.append((place, number, case.seed))
        return ready

    def _block(self, number: int, path: str) -> Block:
        if (number, path) not in self._blocks:
            values = {name: self._changes[number][whole] for name, whole in self._family.names[path].items()}
            self._blocks[number, path] = self._scorer.block(path, values)
        return self._blocks[number, path]

    def _complete(self, number: int) -> bool:
        for path in self._lacking[number]:
            start = self._family.pattern.start_of(path, self._block(number, path))
            if start is None:
                return False
            self._starts[path][number] = start
        return True

    def _run(self, groups: Sequence[Group], ready: Sequence[_Ready], results: bool) -> Iterator[list[Scored]]:
        """Several groups are stepped in one call, and scored in another."""
        columns: dict[int, int] = {}
        judged: dict[int, Scored] = {}
        if in_lanes := [each for vector in vectors_of(ready) for each in vector]:
            places, numbers, seeds = map(list, zip(*in_lanes, strict=True))
            starts = {path: rows[numbers] for path, rows in self._starts.items()}
            build = functools.partial(self._block_in_column, numbers)
            variants = Variants(self._family.pattern, starts, seeds, build, cancellation())
            columns = {places[column]: column for column in variants.finished}
            if not results:
                judged = {places[c]: (outcome, None) for c, outcome in self._scorer.judge_all(variants).items()}

        def scored(place: int, case: Case | Outcome) -> Scored:
            if place in judged:
                return judged[place]
            if place in columns:
                return self._scorer.judge(variants.result(columns[place]))
            return one_by_one([case])[0]

        counter = itertools.count()
        for group in groups:
            yield [scored(next(counter), case) for case in group]

    def _block_in_column(self, numbers: Sequence[int], column: int, path: str) -> Block:
        return self._block(numbers[column], path)
