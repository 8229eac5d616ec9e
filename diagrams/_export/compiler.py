"""Finding a C compiler, and building a shared library with it."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from ...blocks._base import FileError

LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
INSTALL_FMI = 'pip install "driveblocks[fmi]"'

_ON_WINDOWS = sys.platform == "win32"
_MICROSOFT = ("cl", "clang-cl")  # these take options of another style
_LONGEST_REPORT = 2000  # characters of the compiler's own output in an error


def zig() -> list[str] | None:
    """The command of the compiler that the `ziglang` package holds, if that is installed."""
    package = importlib.util.find_spec("ziglang")
    program = package and package.origin and shutil.which("zig", path=Path(package.origin).parent)
    # Else it adds debugging data and run-time checks, whose support takes it a minute to build.
    return [program, "cc", "-s", "-fno-sanitize=undefined"] if program else None


def find_compiler() -> list[str]:
    """The command that builds for this machine: `CC`, or else a usual compiler on the PATH, or else zig."""
    if stated := os.environ.get("CC", "").strip():
        return _read_command(stated)
    usual = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if command := [usual] if usual else zig():
        return command
    raise FileError(f"There is no compiler for C. Install gcc or clang, or set CC, or get one with {INSTALL_FMI}.")


def _read_command(text: str) -> list[str]:
    """A program and its options. The program's path may have spaces, with or without quotes around it."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split = True
    lexer.commenters = ""
    if _ON_WINDOWS:  # where a backslash parts folders, and an apostrophe may be in a name
        lexer.escape = ""
        lexer.quotes = '"'
    try:
        words = [text] if shutil.which(text) else list(lexer)
    except ValueError:
        raise FileError(f"CC has a quote that is not closed: {text}") from None
    for count in range(1, len(words) + 1):
        if program := shutil.which(" ".join(words[:count])):
            return [os.path.abspath(program), *words[count:]]  # the build runs in another folder
    raise FileError(f"There is no compiler {text!r}, which CC names. Correct CC, or unset it.")


def build_library(
    compiler: Sequence[str],
    source: Path,
    library: Path,
    *,
    for_windows: bool = _ON_WINDOWS,
    optimise: bool = False,
    options: Sequence[str] = (),
) -> None:
    """Compile one file into a shared library that shows only the symbols which the source marks for export.

    `options` are for any compiler, such as -I and -D. Multiply-adds are not fused, so that the result is the same on
    processors that can and cannot fuse them.
    """
    if Path(compiler[0]).stem.lower() in _MICROSOFT:
        before = ["/nologo", "/LD", "/O2" if optimise else "/Od", f"/Fe{library}"]
        after = []
    else:
        before = ["-std=c99", "-shared", "-ffp-contract=off", "-O2" if optimise else "-O0", "-o", str(library)]
        # Windows has no libm and no use for these, and a clang that targets MSVC refuses them.
        after = [] if for_windows else ["-fPIC", "-fvisibility=hidden", "-lm"]
    command = [*compiler, *before, *options, source.name, *after]
    try:
        built = subprocess.run(
            command, cwd=source.parent, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        raise FileError(f"Cannot start the compiler {compiler[0]}: {error.strerror or error}. Check CC.") from None
    if built.returncode or not library.is_file():
        raise CompileError((built.stderr + built.stdout)[:_LONGEST_REPORT])


class CompileError(FileError):
    """Its text is what the compiler printed."""
