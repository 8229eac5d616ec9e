"""Handing cases to workers in groups, each of which runs in the lanes of one processor's vectors."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Generic, Self, TypeVar

from .jobs import BatchJob
from .workers import Workers

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")


class _Groups(Generic[_Item]):
    """Made as they are asked for, so that a large study never holds all its cases."""

    def __init__(self, items: Callable[[int], _Item], order: Sequence[int], size: int) -> None:
        self._items, self._order, self._size = items, order, size

    def __len__(self) -> int:
        return math.ceil(len(self._order) / self._size)

    def numbers(self, group: int) -> Sequence[int]:
        return self._order[group * self._size : (group + 1) * self._size]

    def __getitem__(self, group: int) -> list[_Item]:
        return list(map(self._items, self.numbers(group)))


class GroupWorkers(Generic[_Item, _Answer]):
    """As `Workers`, for a job that takes up to `lanes` items at once and gives an answer for each."""

    def __init__(
        self,
        job: BatchJob[Sequence[_Item], list[_Answer]],
        lanes: int,
        total: int,
        workers: int | None,
        client: Any,
        progress: bool | None,
    ) -> None:
        self._pool, self._lanes = Workers(job, total, workers, client, progress, weigh=len), lanes

    def __enter__(self) -> Self:
        self._pool.__enter__()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._pool.__exit__(kind)

    def map(
        self, item: Callable[[int], _Item], numbers: Sequence[int], kind: Callable[[_Item], Hashable] | None = None
    ) -> Iterator[list[tuple[int, _Answer]]]:
        """Batches of answers as they come, each with its item's number. Items of one `kind` are kept together."""
        if kind and self._lanes > 1:
            ranks: dict[Hashable, int] = {}
            numbers = sorted(numbers, key=lambda number: ranks.setdefault(kind(item(number)), len(ranks)))
        # Cores are filled before lanes, which cost a little more each.
        groups = _Groups(item, numbers, max(min(self._lanes, math.ceil(len(numbers) / self._pool.width())), 1))
        for batch in self._pool.map(groups):
            yield [pair for group, answers in batch for pair in zip(groups.numbers(group), answers, strict=True)]

    def all(self, items: Sequence[_Item], kind: Callable[[_Item], Hashable] | None = None) -> list[_Answer]:
        """The answers in the order of the items."""
        found = dict(pair for batch in self.map(items.__getitem__, range(len(items)), kind) for pair in batch)
        return [found[number] for number in range(len(items))]
