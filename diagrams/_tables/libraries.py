"""Calling the libraries that read files, which are optional and fail in many ways."""

import importlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...blocks._base import FileError, PathLike

INSTALL = 'pip install "driveblocks[files]"'


def library(name: str, path: PathLike, kind: str) -> Any:
    """A module of the `files` extra, which is needed because `path` is `kind`, such as "a TDMS file"."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise FileError(f"{path} is {kind}, which needs the package {name.partition('.')[0]}: {INSTALL}") from None


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Turns whatever a library raises on a damaged file into one error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (FileError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise FileError(f"{path} is damaged or cut short: it cannot be read as {kind} ({reason}).") from None


@contextmanager
def complaints(package: str) -> Iterator[list[str]]:
    """Collects the warnings that a package logs, in place of printing them."""
    found: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            found.append(record.getMessage().strip().partition("\n")[0][:200])
        return False

    names = [name for name in list(logging.root.manager.loggerDict) if name.partition(".")[0] == package]
    for name in names:
        logging.getLogger(name).addFilter(keep)
    try:
        yield found
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(keep)
