"""TDMS, MDF and Parquet files, each through its library. Their sizes are checked before any sample is read."""

import contextlib
import gc
import sys
from typing import Any

import numpy as np

from ...blocks._base import Array, FileError, PathLike
from .columns import Bundle, Series, require_size
from .libraries import complaints, library, reading

_MDF_TIME = 1  # the sync type of a master channel that is a time, not an angle or a distance


def read_tdms(path: PathLike) -> Bundle:
    kind = "a TDMS file"
    nptdms = library("nptdms", path, kind)
    bundle = Bundle()
    # Given a name, npTDMS would trust any index file beside it, even a stale one.
    with complaints("nptdms") as logged, reading(path, kind), open(path, "rb") as stream:
        file = nptdms.TdmsFile.open(stream)
        channels = [channel for group in file.groups() for channel in group.channels()]
        require_size(path, sum(map(len, channels)))
        starts = [start for channel in channels if (start := _tdms_start(channel)) is not None]
        for channel in channels:
            if channel.dtype.kind not in "biufcM" or not len(channel):
                bundle.left_out[channel.name] = "it holds text" if len(channel) else "it is empty"
                continue
            unit = channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription") or ""
            series = Series(channel.name, channel[:], str(unit), group=channel.group_name)
            step = float(channel.properties.get("wf_increment", 1.0))
            if step != 1.0:  # LabVIEW writes 1 for data that are no waveform
                start = _tdms_start(channel)
                late = 0.0 if start is None else (start - min(starts)) / np.timedelta64(1, "s")
                first = late + float(channel.properties.get("wf_start_offset", 0.0))
                series.times = first + step * np.arange(len(channel))
            bundle.series.append(series)
        if file.file_status.incomplete_final_segment:
            bundle.warnings.append(f"{path} was cut short or never closed, so its last samples are missing.")
        elif logged:
            bundle.warnings.append(f"{path} may be damaged: {logged[0]}")
    return bundle


def _tdms_start(channel: Any) -> Any:
    """When a waveform began; None if that is not stated, or is LabVIEW's zero."""
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > np.datetime64("1905") else None


def read_mdf(path: PathLike) -> Bundle:
    kind = "an MDF file"
    asammdf = library("asammdf", path, kind)
    bundle = Bundle()
    with (
        complaints("asammdf") as logged,
        contextlib.redirect_stdout(None),  # it prints its own state before it raises
        reading(path, kind),
        open(path, "rb") as stream,
        _open_mdf(asammdf, path if stream.read(2) == b"Un" else stream) as file,  # it mends a copy of an unfinished one
    ):
        require_size(path, sum(map(_mdf_size, file.groups)))
        for number in range(len(file.groups)):
            _add_mdf_group(bundle, file, number, path)
    if logged:
        bundle.warnings.append(f"{path} may be damaged: {logged[0]}")
    return bundle


def _open_mdf(asammdf: Any, source: Any) -> Any:
    """A file that fails to open leaves an object whose destructor fails too, and would print a traceback."""
    hook = sys.unraisablehook
    try:
        try:
            return asammdf.MDF(source, process_bus_logging=False)
        except Exception as error:
            reason = str(error)
            sys.unraisablehook = lambda _: None
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise ValueError(reason)


def _mdf_size(group: Any) -> int:
    """The numbers in a group, going by its count of records and by the bytes that they unpack to."""
    records = group.channel_group
    unpacked = sum(block.original_size or 0 for block in group.get_data_blocks())
    return int(max(records.cycles_nr * max(len(group.channels), records.samples_byte_nr // 8), unpacked // 8))


def _add_mdf_group(bundle: Bundle, file: Any, number: int, path: PathLike) -> None:
    group = file.groups[number]
    records = group.channel_group
    name = getattr(records, "acq_name", "") or f"group {number + 1}"
    master = file.masters_db.get(number)
    timed = master is not None and getattr(group.channels[master], "sync_type", _MDF_TIME) == _MDF_TIME
    for channel in group.channels:  # the library's C code trusts these
        first_bit = 8 * channel.byte_offset + channel.bit_offset if hasattr(channel, "byte_offset") else 0
        if first_bit + channel.bit_count > 8 * records.samples_byte_nr and channel.channel_type not in (3, 6):
            raise ValueError(f"the channel {channel.name!r} lies outside its record")
    wanted = [(None, number, index) for index in range(len(group.channels)) if index != master or not timed]
    for signal in file.select(wanted, copy_master=False, ignore_value2text_conversions=True):
        values = signal.samples
        if values.dtype.names == (signal.name,):  # an array, such as three phases
            values = values[signal.name]
        if values.dtype.kind not in "biufc" or not len(values):
            bundle.left_out[signal.name] = "it holds no plain numbers" if len(values) else "it is empty"
            continue
        if len(values) < records.cycles_nr:
            raise FileError(f"{path} is cut short: {signal.name!r} has {len(values)} of {records.cycles_nr} samples.")
        if signal.invalidation_bits is not None and np.any(signal.invalidation_bits):
            values = values.astype(np.result_type(values, float))
            values[np.asarray(signal.invalidation_bits, dtype=bool)] = np.nan
        times = np.asarray(signal.timestamps, dtype=float) if timed else None
        bundle.series.append(Series(signal.name, values, signal.unit, times, name))


def read_parquet(path: PathLike) -> Bundle:
    kind = "a Parquet file"
    parquet = library("pyarrow.parquet", path, kind)
    types = library("pyarrow.types", path, kind)
    numeric = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean, types.is_temporal)
    bundle = Bundle()
    with reading(path, kind), open(path, "rb") as stream:
        file = parquet.ParquetFile(stream, page_checksum_verification=True)
        groups = [file.metadata.row_group(number) for number in range(file.metadata.num_row_groups)]
        chunks = [group.column(number) for group in groups for number in range(group.num_columns)]
        require_size(path, sum(max(chunk.num_values, chunk.total_uncompressed_size // 16) for chunk in chunks))
        by_name: dict[str, list[Any]] = {}
        for field in file.schema_arrow:
            by_name.setdefault(field.name, []).append(field)
        for name, fields in by_name.items():
            if not all(any(test(field.type) for test in numeric) for field in fields):
                bundle.left_out[name] = f"its type is {fields[0].type}"
                continue
            for field, column in zip(fields, file.read([name], use_threads=False).columns, strict=True):
                stated = {key.lower(): value for key, value in (field.metadata or {}).items()}
                unit = stated.get(b"unit", stated.get(b"units", b"")).decode(errors="replace")
                label = name
                if name == "__index_level_0__":  # a data frame's index, as in `Recording(frame)`
                    label = "index" if types.is_integer(field.type) else "t"
                bundle.series.append(Series(label, _arrow_values(column, types), unit))
    return bundle


def _arrow_values(column: Any, types: Any) -> Array:
    """Missing values become NaN, or NaT."""
    if types.is_time(column.type):
        ticks = column.cast(f"int{column.type.bit_width}").to_numpy()
        return np.array(ticks, dtype=f"timedelta64[{column.type.unit}]")
    return np.array((column if types.is_temporal(column.type) else column.cast("float64", safe=False)).to_numpy())
