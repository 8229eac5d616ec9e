"""The command line. Each public module of `_commands` is one command, with `register` and `run`."""

import argparse
import contextlib
import gc
import importlib
import os
import pkgutil
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from . import _commands
from ._commands._streams import print_anything


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"driveblocks {version('driveblocks')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    """Nothing heavy is imported until a command runs, so `--help` answers at once."""
    parser = argparse.ArgumentParser(
        prog="driveblocks", description="Simulate sensorless induction-motor drives.", allow_abbrev=False
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(_commands.__path__):
        if not found.name.startswith("_"):
            module = importlib.import_module(f"{_commands.__name__}.{found.name}")
            command = commands.add_parser(
                found.name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
            )
            module.register(command)
            command.set_defaults(run=module.run)
    return parser


@contextlib.contextmanager
def _loading(is_whole_process: bool) -> Iterator[None]:
    """Modules last as long as the process, so the garbage collector need not search them."""
    if not is_whole_process:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    print_anything()
    arguments = build_parser().parse_args(argv)
    try:
        with _loading(is_whole_process=argv is None):
            from ._models import located
            from .blocks._base import DriveblocksError

        with warnings.catch_warnings(), located():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            arguments.run(arguments)
            sys.stdout.flush()
    except KeyboardInterrupt:
        print("driveblocks: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (DriveblocksError, OSError, MemoryError) as error:
        print(f"driveblocks: error: {getattr(error, 'reason', None) or str(error) or 'out of memory'}", file=sys.stderr)
        return 1
    finally:
        if argv is None:  # the process ends here, and need not look for garbage on its way out
            gc.freeze()
    return 0
