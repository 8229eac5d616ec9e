"""Running one job on many items: in this thread, on all cores, or on a Dask cluster."""

import numbers
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Generic, Self, TypeVar

from ...blocks._base import ParameterError
from .jobs import Items, answers_of
from .pools import Cluster, Pool, Processes, Threads, UnreadableError

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

_PATIENCE = 3.0  # s for which threads are watched, and the least saving that repays starting processes
_IDLE = 0.08  # the share of the cores that threads may leave unused
_SHORT = 0.02  # s: on cases this short, threads lose about that share again by taking turns at the interpreter


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ParameterError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def _cores() -> int:
    import loky  # it knows of affinity and of containers' quotas

    return int(loky.cpu_count())


class Workers(Generic[_Item, _Answer]):
    """Applies `job` to about `total` items, over one or more calls of `map`; `weigh` tells what an answer counts for.

    Local work starts on threads. If they leave cores idle and much is left, it moves to processes.
    """

    def __init__(
        self,
        job: Callable[[_Item], _Answer],
        total: int,
        workers: int | None,
        client: Any,
        progress: bool | None,
        weigh: Callable[[_Answer], int] = lambda _: 1,
    ) -> None:
        if client is not None and workers is not None:
            raise ParameterError("workers counts this machine's cores, and a cluster has its own. Give only one.")
        if client is not None and not isinstance(client, str) and not hasattr(client, "get_executor"):
            raise ParameterError(f"client must be a dask.distributed.Client or a scheduler's address, not {client!r}.")
        self._job, self._total, self._client, self._progress = job, total, client, progress
        self._count = min(_cores() if workers is None else whole("workers", workers, 1), max(total, 1))
        self._pool: Pool | None = None
        self._done = 0
        self._may_move = True
        self._bar: Any = None
        self._weigh = weigh

    def __enter__(self) -> Self:
        self._began = time.perf_counter()
        self._watched = (self._began, time.process_time())
        if self._client is not None and self._total:
            self._pool = Cluster(self._job, self._client)
        elif self._count > 1:
            self._pool = Threads(self._job, self._count)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._pool:
            self._pool.close(abandon=kind is not None)

    def width(self) -> int:
        """How many items are worked on at once."""
        return self._pool.width() if self._pool else 1

    def all(self, items: Sequence[_Item]) -> list[_Answer]:
        """The answers in the order of the items."""
        found = {number: answer for batch in self.map(items) for number, answer in batch}
        return [found[number] for number in range(len(items))]

    def map(self, items: Items[_Item]) -> Iterator[list[tuple[int, _Answer]]]:
        """Batches of answers as they come, each with its item's position."""
        if self._pool is None:
            for number, answer in enumerate(answers_of(self._job, map(items.__getitem__, range(len(items))))):
                yield [(number, answer)]
                self._advance(self._weigh(answer))
            return
        answered = [False] * len(items)
        while waiting := deque(number for number, is_done in enumerate(answered) if not is_done):
            try:
                for batch in self._pool.run(items, waiting):
                    if batch:
                        yield batch
                    for number, _ in batch:
                        answered[number] = True
                    self._advance(sum(self._weigh(answer) for _, answer in batch))
                    if self._moves_to_processes():
                        break
            except UnreadableError:
                if not isinstance(self._pool, Processes):
                    raise
                self._move(Threads(self._job, self._count))

    def _moves_to_processes(self) -> bool:
        if self._threads_are_too_slow():
            with suppress(UnreadableError):
                self._move(Processes(self._job, self._count))
                return True
        return False

    def _threads_are_too_slow(self) -> bool:
        now, (since, used) = time.perf_counter(), self._watched
        if not (self._may_move and isinstance(self._pool, Threads)) or now < since + _PATIENCE:
            return False
        self._watched = (now, time.process_time())
        left = (now - self._began) * (self._total - self._done) / max(self._done, 1)
        idle = 1 - (self._watched[1] - used) / (self._count * (now - since))
        idle += _IDLE * (self._pool.seconds_each < _SHORT)
        self._may_move = idle < _IDLE or idle * left < _PATIENCE
        return not self._may_move

    def _move(self, pool: Pool) -> None:
        assert self._pool is not None
        old, self._pool = self._pool, pool
        old.close(abandon=True)

    def _advance(self, count: int) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif self._progress or (
            self._progress is None and time.perf_counter() > self._began + 1 and sys.stderr and sys.stderr.isatty()
        ):
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, initial=self._done, unit="run", leave=False)
