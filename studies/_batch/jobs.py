"""A job for workers, and one worker's turn at a batch of its items."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_Given = TypeVar("_Given", covariant=True)

_LOCAL = threading.local()


class Items(Protocol[_Given]):
    """A list, or something that makes its items as they are asked for."""

    def __len__(self) -> int: ...
    def __getitem__(self, number: int, /) -> _Given: ...


class BatchJob(Generic[_Item, _Answer]):
    """A job that gains by seeing its next items."""

    def each(self, items: Iterable[_Item]) -> Iterator[_Answer]:
        """The answers in turn, each as soon as it is known."""
        raise NotImplementedError

    def __call__(self, item: _Item) -> _Answer:
        (answer,) = self.each([item])
        return answer


def answers_of(job: Callable[[_Item], _Answer], items: Iterable[_Item]) -> Iterator[_Answer]:
    return job.each(items) if isinstance(job, BatchJob) else map(job, items)


class Turn(NamedTuple):
    """What came of a batch."""

    answers: list[Any]
    seconds: float
    error: Exception | None = None
    """What cut the answers short."""


def cancellation() -> threading.Event | None:
    """What is set once the work of this thread is no longer wanted."""
    return getattr(_LOCAL, "cancel", None)


def work(job: Callable[[Any], Any], items: Iterable[Any], cancel: threading.Event | None = None) -> Turn:
    """An error is raised only if no answer came before it."""
    _LOCAL.cancel, began, answers = cancel, time.perf_counter(), []
    try:
        for answer in () if cancel and cancel.is_set() else answers_of(job, items):
            answers.append(answer)
            if cancel and cancel.is_set():
                break
    except Exception as error:
        if not answers:
            raise
        return Turn(answers, time.perf_counter() - began, error)
    return Turn(answers, time.perf_counter() - began)
