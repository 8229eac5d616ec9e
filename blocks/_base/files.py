"""Writing files so that a failure never damages what was there."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from .errors import FileError

PathLike: TypeAlias = str | os.PathLike[str]


def writable(path: PathLike) -> Path:
    """The file that writing to `path` would replace, or an error. Call it before any long work."""
    target = Path(os.path.realpath(path))  # write through a link, not over it
    if not target.parent.is_dir():
        raise FileError(f"Cannot write {path}: the folder {Path(path).parent} does not exist. Create it.")
    if target.exists() and not target.is_file():
        raise FileError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    if not os.access(target.parent, os.W_OK):
        raise FileError(f"Cannot write {path}: its folder is read-only. Choose another.")
    return target


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary file that takes the place of `path` only once it is written whole."""
    target = writable(path)
    draft = target.with_name(f".{os.urandom(16).hex()}.part")
    try:
        with open(draft, "x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            os.chmod(draft, target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise FileError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file of that name is unchanged."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as file:
        file.write(text.encode())


def read_small(path: PathLike, largest: int, kind: str) -> bytes:
    """A whole file, refused if it has more bytes than any file of its kind should."""
    try:
        with open(path, "rb") as file:
            # A read sets aside all the memory that it is asked for, which on Windows takes time.
            size = min(os.fstat(file.fileno()).st_size, largest)
            data = file.read(size + 1)
            if len(data) > size:  # a pipe, say
                data += file.read(largest - size)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > largest:
        raise FileError(f"{path} is over {largest >> 20} MB, too large for {kind}. Is it the right one?")
    return data


def for_json(value: Any) -> Any:
    """Nested data with each number that is not finite as None, since strict JSON has no such numbers."""
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
