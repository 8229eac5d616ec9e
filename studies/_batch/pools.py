"""Where a job's batches run: on threads, on processes or on a Dask cluster."""

import hashlib
import math
import os
import pickle
import threading
import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import ExitStack, suppress
from typing import Any, TypeAlias

from ...blocks._base import DriveblocksError, SlowBlockWarning
from ...diagrams._plan import Cache
from .jobs import Items, Turn, work

Answered: TypeAlias = list[tuple[int, Any]]
"""Answers, each after its item's number."""

_SHARE_OF_REST = 2 / 3  # the most that a batch takes of one worker's part of what is left
_JOBS: Cache[Callable[[Any], Any]] = Cache(4)


class WorkerError(DriveblocksError, RuntimeError):
    """The workers cannot be reached, cannot take the study, or have died."""


class UnreadableError(WorkerError):
    """The study cannot travel to another process."""


class Pool:
    """Workers that all have one job."""

    batch_seconds: float
    """How long a batch should take, and the longest that `run` stays silent."""
    seconds_each = math.inf
    """What an item of the latest batch took."""

    def width(self) -> int:
        """How many items are worked on at once."""
        raise NotImplementedError

    def run(self, items: Items[Any], waiting: deque[int]) -> Iterator[Answered]:
        """The answers for the numbers in `waiting`, as they come; while none do, an empty list now and then."""
        raise NotImplementedError

    def close(self, abandon: bool) -> None:
        """With `abandon`, what is being worked on is not waited for."""
        raise NotImplementedError

    def _next_batch(self, waiting: deque[int]) -> list[int]:
        """A single item until their cost is known. Batches shrink toward the end, so that workers finish together."""
        share = math.ceil(_SHARE_OF_REST * len(waiting) / self.width())
        size = min(max(self.batch_seconds / max(self.seconds_each, 1e-6), 1), share)
        return [waiting.popleft() for _ in range(int(size))]

    def _receive(self, numbers: list[int], turn: Turn) -> Iterator[Answered]:
        yield list(zip(numbers, turn.answers, strict=False))
        if turn.error:
            raise turn.error
        self.seconds_each = turn.seconds / max(len(turn.answers), 1)


class Threads(Pool):
    """They start at once and share one compile, but only machine code runs side by side.

    Each takes its next batch by itself. A caller that woke for every batch would hold up a core and the interpreter.
    """

    batch_seconds = 0.05

    def __init__(self, job: Callable[[Any], Any], count: int) -> None:
        self._job = job
        self._count = count
        self._cancel = threading.Event()
        self._taking = threading.Lock()
        self._pool = futures.ThreadPoolExecutor(count, "driveblocks")

    def width(self) -> int:
        return self._count

    def run(self, items: Items[Any], waiting: deque[int]) -> Iterator[Answered]:
        found: deque[Answered] = deque()
        busy = {self._pool.submit(self._toil, items, waiting, found) for _ in range(min(self._count, len(waiting)))}
        while busy:
            ended, busy = futures.wait(busy, self.batch_seconds, futures.FIRST_EXCEPTION)
            yield [pair for _ in range(len(found)) for pair in found.popleft()]
            for future in ended:
                future.result()

    def _toil(self, items: Items[Any], waiting: deque[int], found: deque[Answered]) -> None:
        while not self._cancel.is_set():
            with self._taking:
                numbers = self._next_batch(waiting)
            if not numbers:
                return
            turn = work(self._job, map(items.__getitem__, numbers), self._cancel)
            found.extend(self._receive(numbers, turn))

    def close(self, abandon: bool) -> None:
        self._cancel.set()
        self._pool.shutdown(cancel_futures=True)


class _Remote(Pool):
    """Its workers are sent the job with every batch, and load it once."""

    _pool: Any
    _payload: Any
    _digest: str

    def run(self, items: Items[Any], waiting: deque[int]) -> Iterator[Answered]:
        running: dict[futures.Future[Turn], list[int]] = {}
        try:
            while waiting or running:
                self._feed(items, waiting, running)
                ended = futures.wait(running, self.batch_seconds, futures.FIRST_COMPLETED).done
                if not ended:
                    yield []
                for future in ended:
                    yield from self._receive(running.pop(future), future.result())
        except (futures.BrokenExecutor, futures.CancelledError) as lost:
            raise _died(lost) from None
        except Exception as other:
            if type(other).__module__.partition(".")[0] == "distributed":
                raise _died(other) from None
            raise

    def _feed(self, items: Items[Any], waiting: deque[int], running: dict[futures.Future[Turn], list[int]]) -> None:
        """Two batches for each worker. Each has its cost, so no second goes out until a first has been timed."""
        while waiting and len(running) < (2 if self.seconds_each < math.inf else 1) * self.width():
            numbers = self._next_batch(waiting)
            batch = _dumps([items[number] for number in numbers])
            running[self._pool.submit(_work_remotely, self._digest, self._payload, batch)] = numbers


class Processes(_Remote):
    batch_seconds = 0.2

    def __init__(self, job: Callable[[Any], Any], count: int) -> None:
        import loky

        self._payload, self._count = _dumps(job), count
        self._digest = hashlib.sha256(self._payload).hexdigest()
        single = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
        self._pool = loky.ProcessPoolExecutor(count, initializer=_start_process, env=single)

    def width(self) -> int:
        return self._count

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


class Cluster(_Remote):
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


def _work_remotely(digest: str, payload: bytes, items: bytes) -> Turn:
    """The payload is the study as Python objects. Each process compiles it for its own processor, once."""
    try:
        job, unpacked = _JOBS.get(digest) or _JOBS.put(digest, pickle.loads(payload)), pickle.loads(items)
    except Exception as error:
        raise UnreadableError(
            f"A worker cannot load the study ({type(error).__name__}: {error}). Workers need the same Python and "
            "driveblocks as here, and every module that your blocks and metrics come from: install it there, or "
            "send it with client.upload_file."
        ) from None
    turn = work(job, unpacked)
    if turn.error:  # an error that is returned, not raised, arrives without its frames
        turn.error.add_note("In a worker:\n" + "".join(traceback.format_tb(turn.error.__traceback__)))
    return turn


def _dumps(value: Any) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise UnreadableError(
            f"The study cannot be sent to workers ({error}). Let no block or metric hold an open file, lock or device."
        ) from None


def _died(cause: BaseException) -> WorkerError:
    return WorkerError(
        f"The workers or their scheduler stopped early ({str(cause).partition(chr(10))[0] or type(cause).__name__}). "
        "If memory ran out, log fewer signals or use fewer workers. A sweep with a file resumes from it."
    )
