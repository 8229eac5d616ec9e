"""Executing the script that a user names, and finding the line of a mistake in it."""

import contextlib
import linecache
import os
import re
import sys
import threading
import traceback
import types
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeGuard

from ..blocks._base import DriveblocksError, FileError, read_small
from ..diagrams import Diagram

_WORD = re.compile(r"(?P<path>.+\.py)(?::(?P<name>[^:/\\]*))?", re.IGNORECASE | re.DOTALL)
_FRAME = re.compile(r'File "(.+)", line (\d+), in (\S+)')
_SENT = "<dynamic-code>"  # the file name that a function has once it is sent to a worker
_LARGEST = 16 << 20  # bytes

_users_files: dict[str, str] = {}
"""Each file that was executed, by its full path, with the name that messages give it."""
_compiled: dict[str, types.CodeType] = {}
"""Each script's code, by its full path."""
_neighbours: dict[str, Path] = {}
"""The modules that scripts imported from their own folders."""
_this_thread = threading.local()
"""Has the `script` that is being executed."""


class ScriptError(DriveblocksError):
    """A user's script has a mistake, and the message says where."""


class _FarEnough(BaseException):
    """Ends a script early, past any `except Exception` of its own."""


@dataclass(frozen=True)
class Script:
    """An executed script."""

    path: str
    """As the user wrote it."""
    module: types.ModuleType
    last_view: int | None = None
    """The count of `views` at which it is cut short."""
    views: list[tuple[Diagram, float | None]] = field(default_factory=list)
    """The diagram and the stop of each live page that it asked for."""


def is_script(word: object) -> TypeGuard[str]:
    """Whether a word has the form `file.py` or `file.py:name`."""
    return isinstance(word, str) and _WORD.fullmatch(word) is not None


def note_view(diagram: Diagram, stop: float | None, is_live: bool) -> bool:
    """Whether `Diagram.view` was called by a script that is being executed here. It then opens no page of its own."""
    script: Script | None = getattr(_this_thread, "script", None)
    if script and is_live:
        script.views.append((diagram.copy(), stop))
        if len(script.views) == script.last_view:
            raise _FarEnough
    return script is not None and (is_live or script.last_view is not None)


class Scripts:
    """The scripts of one command. Each is executed once, however many names are taken from it."""

    def __init__(self) -> None:
        self._executed: dict[Path, Script] = {}
        self._named: set[Path] = set()

    def open(self, word: str) -> tuple[Script, str | None]:
        """The script that a word names, and the name after its colon."""
        parts = _WORD.fullmatch(word)
        assert parts is not None
        file = Path(parts["path"]).resolve()
        self._named.add(file)
        if file not in self._executed:
            self._executed[file] = _execute(file, parts["path"])
        return self._executed[file], parts["name"] or None

    def adopt(self, program: str) -> None:
        """Count the running program, and what it has imported from its folder, among the `files`."""
        file = Path(program).resolve()
        self._named.add(file)
        _users_files[str(file)] = program
        for name, module in list(sys.modules.items()):
            if name != "__main__":
                _note_neighbour(name, getattr(module, "__file__", None), file.parent, program)

    def execute_until_view(self, program: str, page: int) -> Script:
        """Execute the running program once more, as a program, up to its call of `view` with this number."""
        file = Path(program).resolve()
        self._named.add(file)
        return _execute(file, program, last_view=page + 1)

    def files(self) -> set[Path]:
        """The scripts, those that failed too, and what they imported from their own folders."""
        return self._named | set(_neighbours.values())


def _execute(file: Path, shown: str, last_view: int | None = None) -> Script:
    """As `python file.py` would, but that printing goes to standard error.

    `__name__` is "__main__" only for a program that is executed again up to its `last_view`.
    """
    import cloudpickle

    if not file.is_file():
        raise FileError(f"There is no script {shown}. Check its name and folder.")
    source = read_small(shown, _LARGEST, "a script")
    if b"\0" in source:
        raise FileError(f"{shown} is not text that Python can read. Save it as UTF-8.")
    module = types.ModuleType(f"_script_{zlib.crc32(os.fsencode(file)):08x}")
    module.__file__ = str(file)
    _users_files[str(file)] = shown
    sys.modules[module.__name__] = module  # dataclasses and postponed annotations look for it there
    cloudpickle.register_pickle_by_value(module)  # no worker could import it
    script = Script(shown, module, last_view)
    if last_view:
        module.__name__ = "__main__"
    with located(), _as_a_program(file, script), contextlib.suppress(_FarEnough):
        try:
            _compiled[str(file)] = compile(source, file, "exec", dont_inherit=True)
            exec(_compiled[str(file)], vars(module))
        except SystemExit as ended:
            place = _place_of(ended) or shown
            raise ScriptError(
                f'{place}\nThe script exits here. Put what only a program should do under `if __name__ == "__main__":`.'
            ) from None
    return script


@contextlib.contextmanager
def _as_a_program(file: Path, script: Script) -> Iterator[None]:
    """The script's folder stays on the path, since its functions may import later."""
    folder = file.parent
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    for name in _neighbours:  # they may have been edited since
        sys.modules.pop(name, None)
    linecache.clearcache()
    os.environ.setdefault("MPLBACKEND", "Agg")  # a plot's window would hold up the command
    known, argv, frugal = set(sys.modules), sys.argv, sys.dont_write_bytecode
    sys.argv = argv if script.last_view else [script.path]
    sys.dont_write_bytecode = True  # a cache would hide a second edit within one second
    _this_thread.script = script
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _this_thread.script = None
        sys.argv, sys.dont_write_bytecode = argv, frugal
        for name in set(sys.modules) - known:
            _note_neighbour(name, getattr(sys.modules[name], "__file__", None), folder, script.path)


def _note_neighbour(name: str, file: object, folder: Path, script: str) -> None:
    """Only what Python found by way of the script's folder counts, not an environment that lies within it."""
    top = name.partition(".")[0]
    if not isinstance(file, str) or not file.endswith(".py") or top == __name__.partition(".")[0]:
        return
    if Path(file).is_relative_to(folder) and Path(file).relative_to(folder).parts[0] in (top, f"{top}.py"):
        _neighbours[name] = Path(file)
        _users_files[file] = str(Path(script).parent / Path(file).relative_to(folder))


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen: set[int] = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _is_users(file: str) -> bool:
    """A module that failed while a script imported it is not yet known, but lies beside the script."""
    return file in _users_files or any(Path(file).parent == Path(known).parent for known in _users_files)


def _home_of(function: str, line: int) -> str:
    """The script that has a function of this name on this line."""

    def holds(code: types.CodeType) -> bool:
        if code.co_name == function and any(line == number for _, _, number in code.co_lines()):
            return True
        return any(holds(inner) for inner in code.co_consts if isinstance(inner, types.CodeType))

    return next((file for file, code in reversed(_compiled.items()) if holds(code)), _SENT)


def _place_of(error: BaseException) -> str | None:
    """The innermost line of a user's file that an error passed through, with that line's text."""
    places: list[tuple[str, int]] = []
    for each in _causes(error):
        places += [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(each.__traceback__)]
        if isinstance(each, SyntaxError) and each.filename:
            places.append((str(each.filename), each.lineno or 1))
        remote = [str(each)] if type(each).__name__ == "_RemoteTraceback" else getattr(each, "__notes__", [])
        for file, line, function in _FRAME.findall("\n".join(remote)):  # a worker process sends its frames as text
            places.append((_home_of(function, int(line)) if file == _SENT else file, int(line)))
    for file, line in reversed(places):
        if os.path.isabs(file) and _is_users(file):
            text = linecache.getline(file, line).strip()
            return f"{_users_files.get(file, file)}, line {line}" + (f": {text[:200]}" if text else "")
    return None


def explain(error: BaseException) -> str:
    """An error's message, after the script's file and line if it arose in one."""
    if isinstance(error, DriveblocksError):
        message = str(getattr(error, "reason", None) or error)
    else:
        message = f"{type(error).__name__}: {error.msg if isinstance(error, SyntaxError) else error}"
    place = None if isinstance(error, ScriptError) else _place_of(error)
    return f"{place}\n{message}" if place else message


@contextlib.contextmanager
def located() -> Iterator[None]:
    """Turn any error that arose in a user's script into a `ScriptError`, and let the others pass."""
    try:
        yield
    except Exception as error:
        if isinstance(error, ScriptError | BrokenPipeError) or _place_of(error) is None:
            raise
        raise ScriptError(explain(error)) from error
