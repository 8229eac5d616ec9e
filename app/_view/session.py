"""What an open page stands on: the model, its changes, its runs, and the thread that makes them."""

import dataclasses
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._models import Loaded, Scripts, explain
from ..blocks._base import ParameterError, UnknownNameError
from ..diagrams import Interrupted, Signal
from ..diagrams._wiring import positive_time
from ..studies._settings import set_all
from .controls import accepted, first_block, for_page, owner_of
from .drawings import Drawings, flat_of
from .edits import Edits, plain
from .runs import Problem, Run, Window, detail_of, finer_step, first_plots, run_of, signal_names

Loader = Callable[[Scripts], Loaded]

_MOST_PINS = 4  # each has its own dashes
_LOOK_EVERY = 0.25  # s, at the script's files
_MOMENT = 0.05  # s
_GRACE = 0.2  # s
_QUIET = 0.15  # s; a run that is over sooner shows no progress


class _Cancel(threading.Event):
    """Spares a run that has only just begun. Otherwise a slider in motion would let no run finish."""

    def __init__(self) -> None:
        super().__init__()
        self._heeded_from = time.monotonic() + _GRACE

    def is_set(self) -> bool:
        return super().is_set() and time.monotonic() >= self._heeded_from


class Session:
    """Requests change what is wanted and return at once; one thread works towards it, and starts over if it changes.

    Everything that the page shows is in `state`, and `version` counts its changes.
    """

    def __init__(self, model: Loaded, step: float | None = None) -> None:
        self.edits = Edits(model, values={path: plain(value) for path, value in model.changes.items()})
        self.stop, self.step = model.stop, None if step is None else positive_time("step", step)
        self.drawings = Drawings()
        self.current: Run | None = None
        self.pins: dict[int, Run] = {}
        self.version = 0
        self._shown = self._first_plots = first_plots(self.edits.diagram)
        self._first_block = first_block(self.edits)
        self._window: Window | None = None
        self._refusal: Problem | None = None
        self._broken: Problem | None = None
        self._progress: dict[str, Any] | None = None
        self._edition = 0
        self._changed = threading.Condition()
        self._cancel, self._closed = threading.Event(), threading.Event()
        self._is_refining = False
        self._threads: list[threading.Thread] = []

    def start(self, load: Loader | None, scripts: Scripts) -> None:
        """Begin to run. With a way to `load` the model, do so again whenever one of its files is saved."""
        self._threads = [threading.Thread(target=self._work, name="driveblocks view: runs", daemon=True)]
        if load and scripts.files():
            watching = (load, _stamps(scripts.files()))
            self._threads.append(threading.Thread(target=self._watch, args=watching, daemon=True))
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        with self._changed:
            self._closed.set()
            self._cancel.set()
            self._changed.notify_all()
        for thread in self._threads:
            thread.join(timeout=5)

    # What the page reads

    def state(self, after: int = -1, patience: float = 0.0) -> dict[str, Any]:
        """Waits up to `patience` seconds for a version other than `after`."""
        with self._changed:
            self._changed.wait_for(lambda: self.version != after or self._closed.is_set(), patience)
            if patience:  # one answer, not two, for a run that is soon over
                self._changed.wait_for(self._is_fresh, _MOMENT)
            edits, is_fresh = self.edits, self._is_fresh()
            problem = self._broken or self._refusal or (self.current.problem if self.current and is_fresh else None)
            return {
                "version": self.version,
                "edition": self._edition,
                "title": edits.diagram.name,
                "source": edits.model.source,
                "stop": self.stop,
                "estimator": edits.estimator,
                "own_estimator": type(edits.model.diagram.blocks.get("estimator")).__name__,
                "estimators": list(edits.choices().items()),
                "changes": [
                    [path, for_page(value), owner_of(edits.diagram, path)] for path, value in edits.values.items()
                ],
                "first_plots": self._first_plots,
                "first_block": self._first_block,
                "problem": problem and vars(problem),
                "fresh": is_fresh,
                "progress": self._progress,
                "run": self.current and self.current.describe(),
                "pins": [{"slot": slot, **run.describe()} for slot, run in self.pins.items()],
            }

    def runs(self) -> list[Run]:
        with self._changed:
            return [*([self.current] if self.current else []), *self.pins.values()]

    def signals(self, number: int, names: list[str]) -> dict[str, Signal]:
        """None at all if a newer record has taken that one's place."""
        records = (record for run in self.runs() for record in (run.record, run.detail) if record)
        known = next((record.signals for record in records if record.number == number), {})
        return {name: known[name] for name in names if name in known}

    # What the page changes

    def set_value(self, path: str, value: Any) -> None:
        def change(edits: Edits) -> Edits:
            checked = accepted(edits, path, value)
            set_all(edits.diagram.copy(), {path: checked})  # alone, so that a refusal names no other change
            return edits.with_values({**edits.values, path: checked})

        self._edit(change, path)

    def reset(self, path: str | None) -> None:
        """Take back one change, or all."""
        if path is None:
            self._edit(lambda edits: Edits(edits.model))
        else:
            self._edit(lambda edits: edits.with_values({p: v for p, v in edits.values.items() if p != path}), path)

    def swap(self, name: str) -> None:
        self._edit(lambda edits: edits.with_estimator(name), "estimator.")

    def set_stop(self, stop: float) -> None:
        with self._changed:
            self.stop = positive_time("stop", stop)
            self._start_over()

    def show(self, names: list[str], window: Window | None) -> None:
        """Say what is plotted, and which seconds if the page is zoomed in."""
        with self._changed:
            self._shown, self._window = names, window
            if self._is_refining:
                self._cancel.set()
            self._changed.notify_all()

    def pin(self) -> None:
        with self._changed:
            if self.current is None:
                raise ParameterError("There is no run to pin yet.")
            free = [slot for slot in range(_MOST_PINS) if slot not in self.pins]
            if not free:
                raise ParameterError(f"{_MOST_PINS} runs are pinned. Let one go first.")
            self.pins[free[0]] = self.current
            self._announce()

    def unpin(self, slot: int) -> None:
        with self._changed:
            if self.pins.pop(slot, None) is None:
                raise UnknownNameError("That run is not pinned.")
            self._announce()

    def _edit(self, change: Callable[[Edits], Edits], path: str = "") -> None:
        """A change that is refused leaves all as it was, but for its message."""
        with self._changed:
            try:
                edits = change(self.edits)
                edits.diagram  # noqa: B018  (building it is the check)
            except Exception as error:  # a user's `prepare` may raise anything
                self._refusal = Problem(explain(error), owner_of(self.edits.diagram, path), path)
                self._announce()
            else:
                self.edits = edits
                self._start_over()

    def _start_over(self) -> None:
        self._refusal = None
        self._edition += 1
        self._cancel.set()
        self._announce()

    def _announce(self) -> None:
        self.version += 1
        self._changed.notify_all()

    # The thread that runs

    def _is_fresh(self) -> bool:
        return self.current is not None and self.current.edits is self.edits and self.current.stop == self.stop

    def run_now(self) -> Run:
        """Run in the caller's thread, recording all that a page without a server could show."""
        edits = self.edits
        self.current = run_of(edits, self.stop, self.step, None, self._cancel, lambda _: None)
        return self.current

    def _next_job(self) -> tuple[Run | None, Callable[[], Run]] | None:
        """The most urgent work, and the run whose place its outcome takes."""
        edits, stop, shown, window, cancel = self.edits, self.stop, self._shown, self._window, self._cancel
        self._is_refining = False
        if not self._is_fresh():
            report = self._reporter("Running")
            return self.current, lambda: run_of(edits, stop, self.step, shown, cancel, report)
        if run := next((run for run in self.runs() if run.lacks(shown)), None):
            old, report = run, self._reporter("Recording")
            return old, lambda: run_of(old.edits, old.stop, old.step, shown, cancel, report)
        for run in self.runs():
            if window and (step := finer_step(run, shown, window)):
                self._is_refining = True
                return run, self._refiner(run, shown, window, step)
        return None

    def _refiner(self, run: Run, shown: list[str], window: Window, step: float) -> Callable[[], Run]:
        cancel, report = self._cancel, self._reporter("Looking closer")
        return lambda: dataclasses.replace(run, detail=detail_of(run, shown, window, step, cancel, report))

    def _reporter(self, what: str) -> Callable[[float], None]:
        due = time.monotonic() + _QUIET

        def report(share: float) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _QUIET
                with self._changed:
                    self._progress = {"what": what, "share": share}
                    self._announce()

        return report

    def _work(self) -> None:
        while True:
            with self._changed:
                self._cancel = _Cancel()
                while not self._closed.is_set() and (job := self._next_job()) is None:
                    self._changed.wait()
                    self._cancel = _Cancel()
                if self._closed.is_set() or job is None:
                    return
                is_a_change = not self._is_fresh()
            old, new = job[0], None
            with suppress(Interrupted):
                new = job[1]()
            with self._changed:
                if new and self.current is old:
                    self.current = new
                if new and not is_a_change:
                    self.pins = {slot: new if run is old else run for slot, run in self.pins.items()}
                self._progress = None
                self._announce()

    # The thread that watches the script

    def _watch(self, load: Loader, seen: dict[Path, object]) -> None:
        while not self._closed.wait(_LOOK_EVERY):
            if (now := _stamps(set(seen))) == seen:
                continue
            scripts = Scripts()
            try:
                self._take(load(scripts))
            except Exception as error:  # the last good model stays
                with self._changed:
                    self._broken = Problem(explain(error))
                    self._announce()
            seen = _stamps(scripts.files()) | now

    def _take(self, model: Loaded) -> None:
        with self._changed:
            old = self.edits.model
            edits = self.edits.on(model)
            edits.diagram  # noqa: B018  (building it is the check)
            self.edits, self._broken = edits, None
            self.stop = self.stop if model.stop == old.stop else model.stop
            self._first_plots = first_plots(edits.diagram)
            if not set(self._shown) & signal_names(flat_of(edits.diagram)):
                self._shown = self._first_plots
            self._start_over()


def _stamps(files: set[Path]) -> dict[Path, object]:
    stamps: dict[Path, object] = dict.fromkeys(files)
    for file in files:
        with suppress(OSError):  # an editor may be replacing it
            stamps[file] = (file.stat().st_mtime_ns, file.stat().st_size)
    return stamps
