"""COMTRADE records (IEEE C37.111): a .cfg with its .dat, or both in one .cff."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks._base import Array, FileError, PathLike, read_small
from .columns import Bundle, Series, first_bytes, require_size
from .csv_layout import encoding_of, garbled
from .csv_reader import count_lines
from .libraries import library, reading

_KIND = "a COMTRADE record"
_CONFIGURATION = re.compile(rb"[^\r\n]*[\r\n]+ *(\d+) *, *(\d+) *A *, *(\d+) *D *[\r\n]", re.IGNORECASE)
_SECTION = re.compile(rb"--- *file type: *(\w+)[^\r\n]*---\r?\n", re.IGNORECASE)
_LARGEST_CONFIGURATION, _MOST_CHANNELS = 2**22, 20_000
_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}  # of one analogue value


def configuration_of(path: PathLike, head: bytes) -> Path | None:
    """The .cfg or .cff file of the record that this file is part of, if it is."""
    path = Path(path)
    if _CONFIGURATION.match(head) or _SECTION.match(head.removeprefix(b"\xef\xbb\xbf")):
        return path
    beside = _beside(path, ".cfg") if path.suffix.lower() == ".dat" else None
    return beside if beside and beside.stat().st_size and _CONFIGURATION.match(first_bytes(beside)) else None


def _beside(path: Path, suffix: str) -> Path | None:
    return next((other for s in (suffix, suffix.upper()) if (other := path.with_suffix(s)).is_file()), None)


def read_comtrade(path: Path) -> Bundle:
    comtrade = library("comtrade", path, _KIND)
    settings, data_path, data_start = _parts(path)
    encoding = encoding_of(str(path), settings)
    text = "\n".join(settings.decode(encoding, errors="replace").splitlines())
    counts = _CONFIGURATION.match(settings)
    if not counts or int(counts[2]) + int(counts[3]) > _MOST_CHANNELS:
        raise FileError(f"{path}: its second line must count the channels, as in 4,4A,0D, up to {_MOST_CHANNELS:,}.")
    with reading(path, _KIND):
        record = comtrade.Comtrade(use_numpy_arrays=True, use_double_precision=True, ignore_warnings=True)
        cfg = comtrade.Cfg(ignore_warnings=True)
        cfg.read(text)
        stated = cfg.sample_rates[-1][1]
        require_size(path, stated * (cfg.analog_count + cfg.status_count + 1))
        found = _rows_in(data_path, data_start, cfg)
        if found < stated:  # the library would fill the rest with zeros
            raise FileError(f"{data_path} is cut short: it has {found:,} samples, but {path.name} states {stated:,}.")
        with open(data_path, "rb") as file:
            file.seek(data_start)
            record.read(text, file if cfg.ft.upper() in _BYTES else (line.decode("latin-1") for line in file))
    times = np.asarray(record.time)
    if len(times) > 1 and times[-1] == 0:
        raise FileError(f"{data_path} is cut short: it has fewer than the {stated:,} samples that {path.name} states.")
    bundle = Bundle()
    if found > stated + 2 and not data_start:
        bundle.warnings.append(
            f"{data_path} has more samples than the {stated:,} that {path.name} states. Those are used."
        )
    names = [channel.name for channel in cfg.analog_channels]
    for channel, values in zip(cfg.analog_channels, record.analog, strict=True):
        name = channel.name if names.count(channel.name) == 1 else f"{channel.name} {channel.ph}".strip()
        bundle.series.append(_analogue(bundle, name, channel, values, times))
    for channel, values in zip(cfg.status_channels, record.status, strict=True):
        bundle.series.append(Series(channel.name, values, times=times))
    bundle.warnings += garbled(str(path), encoding, names)
    return bundle


def _parts(path: Path) -> tuple[bytes, Path, int]:
    """The configuration, the file that holds the samples, and where in it they start."""
    if _CONFIGURATION.match(first_bytes(path)):
        if not (data_path := _beside(path, ".dat")):
            raise FileError(f"{path} describes {_KIND}, but its samples are missing. Put {path.stem}.dat beside it.")
        first_bytes(data_path)
        return read_small(path, _LARGEST_CONFIGURATION, "a COMTRADE configuration"), data_path, 0
    with open(path, "rb") as file:
        head = file.read(_LARGEST_CONFIGURATION)
    sections = list(_SECTION.finditer(head))
    data = next((section for section in sections if section[1].upper() == b"DAT"), None)
    if data is None or sections[0][1].upper() != b"CFG":
        raise FileError(f"{path} is {_KIND} that lacks its CFG or its DAT section.")
    return head[sections[0].end() : sections[1].start()], path, data.end()


def _rows_in(path: Path, start: int, cfg: Any) -> int:
    """For text, at least as many as there are."""
    if size := _BYTES.get(cfg.ft.upper()):
        row = 8 + size * cfg.analog_count + 2 * math.ceil(cfg.status_count / 16)
        return int((path.stat().st_size - start) // row)
    return count_lines(path, cfg.analog_count + cfg.status_count + 1)


def _analogue(bundle: Bundle, name: str, channel: Any, values: Array, times: Array) -> Series:
    """A channel in primary values, at the instants at which it was really sampled."""
    if channel.pors.upper() == "S" and channel.primary > 0 and channel.secondary > 0:
        ratio = channel.primary / channel.secondary
        values = values * ratio
        bundle.notes.append(f"{name!r} was stored as a secondary value, and is multiplied by {ratio:.6g}.")
    if channel.skew and len(times) > 1 and np.all(np.diff(times) > 0):
        values = values - 1e-6 * channel.skew * np.gradient(values, times)
        bundle.notes.append(f"{name!r} is corrected for its stated skew of {channel.skew:g} us.")
    return Series(name, values, channel.uu, times)
