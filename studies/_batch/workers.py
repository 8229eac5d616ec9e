"""Running one job on many items: in this thread, on all cores, or on a Dask cluster."""

import hashlib
import math
import numbers
import os
import pickle
import sys
import threading
import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, suppress
from typing import Any, Generic, Protocol, Self, TypeVar

from ...blocks._base import DriveblocksError, ParameterError, SlowBlockWarning
from ...diagrams._plan import Cache

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_Given = TypeVar("_Given", covariant=True)
_Batch = tuple[list[Any], float, Exception | None]

_PATIENCE = 3.0  # s for which threads are watched, and the least saving that repays starting processes
_IDLE = 0.08  # the share of the cores that threads may leave unused
_SHORT = 0.02  # s: on cases this short, threads lose about that share again by taking turns at the interpreter
_SHARE_OF_REST = 2 / 3  # the most that a batch takes of one worker's part of what is left
_JOBS: Cache[Callable[[Any], Any]] = Cache(4)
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


def _answers(job: Callable[[_Item], _Answer], items: Iterable[_Item]) -> Iterator[_Answer]:
    return job.each(items) if isinstance(job, BatchJob) else map(job, items)


class WorkerError(DriveblocksError, RuntimeError):
    """The workers cannot be reached, cannot take the study, or have died."""


class _UnreadableError(WorkerError):
    pass


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ParameterError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def cancellation() -> threading.Event | None:
    """What is set once the work of this thread is no longer wanted."""
    return getattr(_LOCAL, "cancel", None)


def _cores() -> int:
    import loky  # it knows of affinity and of containers' quotas

    return int(loky.cpu_count())


def _work(job: Callable[[Any], Any], items: Iterable[Any], cancel: threading.Event | None = None) -> _Batch:
    """The answers, the time taken, and the error that cut them short, if any."""
    _LOCAL.cancel, began, answers = cancel, time.perf_counter(), []
    try:
        for answer in () if cancel and cancel.is_set() else _answers(job, items):
            answers.append(answer)
            if cancel and cancel.is_set():
                break
    except Exception as error:
        if not answers:
            raise
        return answers, time.perf_counter() - began, error
    return answers, time.perf_counter() - began, None


def _work_remotely(digest: str, payload: bytes, items: bytes) -> _Batch:
    """The payload is the study as Python objects. Each process compiles it for its own processor, once."""
    try:
        job, unpacked = _JOBS.get(digest) or _JOBS.put(digest, pickle.loads(payload)), pickle.loads(items)
    except Exception as error:
        raise _UnreadableError(
            f"A worker cannot load the study ({type(error).__name__}: {error}). Workers need the same Python and "
            "driveblocks as here, and every module that your blocks and metrics come from: install it there, or "
            "send it with client.upload_file."
        ) from None
    answers, seconds, failure = _work(job, unpacked)
    if failure:  # an error that is returned, not raised, arrives without its frames
        failure.add_note("In a worker:\n" + "".join(traceback.format_tb(failure.__traceback__)))
    return answers, seconds, failure


def _dumps(value: Any) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise _UnreadableError(
            f"The study cannot be sent to workers ({error}). Let no block or metric hold an open file, lock or device."
        ) from None


class _Threads:
    """They start at once and share one compile, but only machine code runs side by side."""

    batch_seconds = 0.05

    def __init__(self, job: Callable[[Any], Any], count: int) -> None:
        self._job, self._count, self._cancel = job, count, threading.Event()
        self._pool = futures.ThreadPoolExecutor(count, "driveblocks")

    def width(self) -> int:
        return self._count

    def submit(self, items: Iterable[Any]) -> futures.Future[_Batch]:
        return self._pool.submit(_work, self._job, items, self._cancel)

    def close(self, abandon: bool) -> None:
        self._cancel.set()
        self._pool.shutdown(cancel_futures=True)


class _Processes:
    batch_seconds = 0.2

    def __init__(self, job: Callable[[Any], Any], count: int) -> None:
        import loky

        self._payload, self._count = _dumps(job), count
        self._digest = hashlib.sha256(self._payload).hexdigest()
        single = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
        self._pool = loky.ProcessPoolExecutor(count, initializer=_start_process, env=single)

    def width(self) -> int:
        return self._count

    def submit(self, items: Iterable[Any]) -> futures.Future[_Batch]:
        future: futures.Future[_Batch] = self._pool.submit(
            _work_remotely, self._digest, self._payload, _dumps(list(items))
        )
        return future

    def close(self, abandon: bool) -> None:
        self._pool.shutdown(kill_workers=abandon)


def _start_process() -> None:
    """Ctrl-C goes to every process of a terminal, but is the parent's to handle. A worker ends with its parent."""
    import signal

    import psutil

    def follow(parent: Any) -> None:
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)

    def guard() -> None:
        with suppress(psutil.Error):
            follow(psutil.Process(os.getppid()))
        os._exit(1)

    warnings.simplefilter("ignore", SlowBlockWarning)  # the parent has said it
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=guard, daemon=True).start()


class _Cluster:
    batch_seconds = 0.5

    def __init__(self, job: Callable[[Any], Any], client: Any) -> None:
        payload, self._exit = _dumps(job), ExitStack()
        self._client = self._exit.enter_context(_connect(client)) if isinstance(client, str) else client
        self._digest, self._pool = hashlib.sha256(payload).hexdigest(), self._client.get_executor(pure=False)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, unlike scattered data, is run again when the worker that held it dies.
            self._payload = self._client.submit(bytes, payload, pure=False)
        self._counted, self._width = -math.inf, 1
        if not self._client.nthreads():
            warnings.warn("The cluster has no workers yet. Waiting for them.", stacklevel=5)

    def width(self) -> int:
        if time.monotonic() > self._counted + 2:  # workers come and go
            self._counted, self._width = time.monotonic(), max(sum(self._client.nthreads().values()), 1)
        return self._width

    def submit(self, items: Iterable[Any]) -> futures.Future[_Batch]:
        future: futures.Future[_Batch] = self._pool.submit(
            _work_remotely, self._digest, self._payload, _dumps(list(items))
        )
        return future

    def close(self, abandon: bool) -> None:
        with self._exit, suppress(OSError, RuntimeError):  # the scheduler may be gone
            self._pool.shutdown(wait=False)
            self._payload.release()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise WorkerError('A cluster needs Dask. Install it with: pip install "driveblocks[cluster]"') from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise WorkerError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Give the address that `dask scheduler` "
            "prints, such as tcp://host:8786."
        ) from None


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
        self._backend: _Threads | _Processes | _Cluster | None = None
        self._done, self._seconds_each, self._may_move = 0, math.inf, True
        self._bar: Any = None
        self._weigh = weigh

    def __enter__(self) -> Self:
        self._began = time.perf_counter()
        self._watched = (self._began, time.process_time())
        if self._client is not None and self._total:
            self._backend = _Cluster(self._job, self._client)
        elif self._count > 1:
            self._backend = _Threads(self._job, self._count)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._backend:
            self._backend.close(abandon=kind is not None)

    def width(self) -> int:
        """How many items are worked on at once."""
        return self._backend.width() if self._backend else 1

    def all(self, items: Sequence[_Item]) -> list[_Answer]:
        """The answers in the order of the items."""
        found = {number: answer for batch in self.map(items) for number, answer in batch}
        return [found[number] for number in range(len(items))]

    def map(self, items: Items[_Item]) -> Iterator[list[tuple[int, _Answer]]]:
        """Batches of answers as they come, each with its item's position."""
        if self._backend is None:
            for number, answer in enumerate(_answers(self._job, map(items.__getitem__, range(len(items))))):
                yield [(number, answer)]
                self._advance(self._weigh(answer))
            return
        waiting = deque(range(len(items)))
        running: dict[futures.Future[_Batch], list[int]] = {}
        while waiting or running:
            try:
                self._feed(items, waiting, running)
                for future in futures.wait(running, 0.2, futures.FIRST_COMPLETED).done:
                    answers, seconds, error = future.result()
                    yield list(zip(running.pop(future), answers, strict=False))
                    if error:
                        raise error
                    self._seconds_each = seconds / len(answers)
                    self._advance(sum(map(self._weigh, answers)))
                self._advance(0)
                if not self._threads_are_too_slow():
                    continue
                self._move(_Processes(self._job, self._count))
            except _UnreadableError:
                if isinstance(self._backend, _Cluster):
                    raise
                if isinstance(self._backend, _Threads):
                    continue
                self._move(_Threads(self._job, self._count))
            except (futures.BrokenExecutor, futures.CancelledError) as lost:
                raise _died(lost) from None
            except Exception as other:
                if type(other).__module__.partition(".")[0] == "distributed":
                    raise _died(other) from None
                raise
            waiting.extendleft(number for batch in running.values() for number in batch)
            running.clear()

    def _feed(self, items: Items[_Item], waiting: deque[int], running: dict[Any, list[int]]) -> None:
        """Two batches for each worker, shrinking toward the end so that they finish together.

        Each batch has its cost, so no second is handed out until a first has shown how long the items take.
        """
        assert self._backend is not None
        width = self._backend.width()
        while waiting and len(running) < (2 if self._seconds_each < math.inf else 1) * width:
            share = math.ceil(_SHARE_OF_REST * len(waiting) / width)
            size = min(self._backend.batch_seconds / max(self._seconds_each, 1e-6), share)
            batch = [waiting.popleft() for _ in range(max(int(size), 1))]
            running[self._backend.submit(map(items.__getitem__, batch))] = batch  # a thread makes its own items

    def _threads_are_too_slow(self) -> bool:
        now, (since, used) = time.perf_counter(), self._watched
        if not (self._may_move and isinstance(self._backend, _Threads)) or now < since + _PATIENCE:
            return False
        self._watched = (now, time.process_time())
        left = (now - self._began) * (self._total - self._done) / max(self._done, 1)
        idle = 1 - (self._watched[1] - used) / (self._count * (now - since))
        idle += _IDLE * (self._seconds_each < _SHORT)
        self._may_move = idle < _IDLE or idle * left < _PATIENCE
        return not self._may_move

    def _move(self, backend: _Threads | _Processes) -> None:
        assert self._backend is not None
        old, self._backend = self._backend, backend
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


def _died(cause: BaseException) -> WorkerError:
    return WorkerError(
        f"The workers or their scheduler stopped early ({str(cause).partition(chr(10))[0] or type(cause).__name__}). "
        "If memory ran out, log fewer signals or use fewer workers. A sweep with a file resumes from it."
    )
