"""One running copy of an FMU, through FMPy."""

import contextlib
import ctypes
import functools
import os
import shutil
import tempfile
import threading
import warnings
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks._base import DiagramError, FileError, Value
from .archive import Archive
from .groups import FLOATS, Group, Piece

_WARNING, _DISCARD, _FATAL = 1, 2, 4  # of FMI's statuses
_MOST_WARNINGS = 10  # from one instance, which may have the same to say at every step
_LOADING = threading.Lock()  # FMPy changes the working directory while it loads a library
_LISTENING = threading.local()  # an FMU logs in the thread that called it


def _log(status: int, message: bytes | None) -> None:
    text = (message or b"").decode(errors="replace").strip()
    heard = getattr(_LISTENING, "messages", None)
    if heard is None:  # of an FMU that the user runs with FMPy, whose proxy knows only the latest logger
        from fmpy.fmi1 import printLogMessage

        printLogMessage(None, b"", status, b"", text.encode())
    elif status >= _WARNING:
        heard.append(text)


@functools.cache
def _fmi2_callbacks() -> Any:
    """One set that lasts for ever, because the proxy which formats the messages keeps the logger in a global."""
    from fmpy import calloc, fmi2, free

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(lambda _, name, status, category, text: _log(status, text))
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(free)
    with contextlib.suppress(OSError):  # FMPy has no proxy for some processors; messages then keep their "%s"
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


class _Resources:
    """What an instance must give back."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="driveblocks-"))
        self.fmu: Any = None
        self.running = False
        self.fatal = False

    def release(self) -> None:
        outer = getattr(_LISTENING, "messages", None)  # the collector may run in the middle of another's call
        _LISTENING.messages = []
        if self.running:
            with contextlib.suppress(Exception):
                self.fmu.terminate()
        if self.fmu and not self.fatal:  # after which the standard allows no call at all
            (self.fmu.freeInstance if self.fmu.component else self.fmu.freeLibrary)()
        _LISTENING.messages = outer
        shutil.rmtree(self.folder, ignore_errors=True)


class Instance:
    """Each has its own unpacked copy of the library, so FMUs that keep their state in globals do not mix."""

    def __init__(self, archive: Archive) -> None:
        from fmpy import fmi2, fmi3

        binary = archive.binary()
        self._archive = archive
        self._warnings_left = _MOST_WARNINGS
        self._own = own = _Resources()
        self.close = weakref.finalize(self, own.release)
        archive.unpack(own.folder)
        with _LOADING:
            home = os.getcwd()
            try:
                own.fmu = (fmi2.FMU2Slave if archive.version == 2 else fmi3.FMU3Slave)(
                    guid=archive.token,
                    modelIdentifier=archive.identifier,
                    unzipDirectory=str(own.folder),
                    libraryPath=str(own.folder / binary),
                )
            except Exception as error:  # FMPy raises no narrower kind
                reason = str(error.__context__ or error).replace(f"{own.folder / binary}: ", "").rstrip(".")
                raise FileError(
                    f"Cannot load {binary} of {archive.name}: {reason}. It may be damaged, be built for another "
                    "processor, or need a library or tool that this machine lacks."
                ) from None
            finally:
                os.chdir(home)
        self._fmu = own.fmu

    @contextlib.contextmanager
    def calls(self) -> Iterator[None]:
        """Around any use of the methods below: passes on what the FMU logs, with its failure or as warnings."""
        heard: list[str] = []
        _LISTENING.messages = heard
        try:
            yield
        except DiagramError:
            raise
        except Exception as error:
            status = getattr(error, "status", None)
            self._own.running = False
            self._own.fatal = status == _FATAL
            what = "It could not finish the step, or has ended its simulation." if status == _DISCARD else str(error)
            said = f" It says: {' '.join(heard[-3:])}" if heard else ""
            raise DiagramError(f"{self._archive.name}: {what.rstrip('.')}.{said}") from None
        finally:
            _LISTENING.messages = None
        for text in heard[: self._warnings_left]:
            self._warnings_left -= 1
            warnings.warn(f"{self._archive.name}: {text}", stacklevel=1)

    def instantiate(self) -> None:
        if self._archive.version == 2:
            self._fmu.instantiate(callbacks=_fmi2_callbacks())
        else:
            self._fmu.instantiate(logMessage=lambda _, status, category, text: _log(status, text))

    def enter_initialisation(self, time: float) -> None:
        if self._archive.version == 2:
            self._fmu.setupExperiment(startTime=time)
            self._fmu.enterInitializationMode()
        else:
            self._fmu.enterInitializationMode(startTime=time)

    def exit_initialisation(self) -> None:
        self._fmu.exitInitializationMode()
        self._own.running = True

    def step(self, time: float, length: float) -> None:
        outcome = self._fmu.doStep(time, length)
        if self._archive.version == 3:
            _, has_ended, _, reached = outcome
            if has_ended:
                raise DiagramError(f"{self._archive.name} ended its simulation at t = {reached:.9g} s. Stop sooner.")

    def get(self, group: Group) -> Value:
        numbers = []
        for piece in group.pieces:
            count = () if self._archive.version == 2 else (piece.size,)
            numbers += getattr(self._fmu, f"get{piece.kind}")([piece.reference], *count)
        return np.array(numbers, float).reshape(group.shape)

    def set(self, group: Group, value: Value) -> None:
        elements = [value] if group.is_text else np.ravel(value).tolist()
        for piece in group.pieces:
            own, elements = elements[: piece.size], elements[piece.size :]
            getattr(self._fmu, f"set{piece.kind}")([piece.reference], self._converted(group, piece, own))

    def set_nothing(self) -> None:
        """An FMU of ours gives the outputs of the present tick only after a call that sets inputs, if only none."""
        self._fmu.setReal([], [])

    def _converted(self, group: Group, piece: Piece, elements: list[Any]) -> list[Any]:
        if piece.kind in (*FLOATS, "String"):
            return elements
        if piece.kind == "Boolean":
            return [element != 0 for element in elements]
        limits = np.iinfo("int32" if piece.kind == "Integer" else piece.kind.lower())
        for element in elements:
            if element % 1 or not limits.min <= element <= limits.max:
                raise DiagramError(
                    f"{group.name!r} of {self._archive.name} takes whole numbers from {limits.min} to {limits.max}, "
                    f"not {element!r}."
                )
        return [int(element) for element in elements]
