"""From an FMU's file to its block."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ...blocks._base import DriveblocksError, FileError, ParameterError, PathLike, Value, suggest
from ...blocks._core import Block
from .archive import DESCRIPTION, read_archive
from .block import class_for, parameter_paths
from .groups import Group, scalars_of, with_arrays
from .instance import Instance
from .ports import Annotations, Catalogue, Choice, Link, as_names, read_annotations
from .session import Binding


def load(
    path: PathLike,
    period: float | None,
    parameters: Mapping[str, Value] | None,
    inputs: Choice,
    outputs: Choice,
    feedthrough: Iterable[str] | None,
) -> Block:
    """The arguments are those of `load_fmu`."""
    archive, model, text = read_archive(path)
    try:
        annotations = read_annotations(archive.name, text)
        scalars = scalars_of(model)
    except DriveblocksError:
        raise
    except (ValueError, TypeError, IndexError) as error:
        raise FileError(f"The {DESCRIPTION} in {Path(path)} has a bad value: {error}. Export it again.") from None
    fed = Catalogue("input", scalars, annotations).links(inputs)
    read = Catalogue("output", scalars, annotations).links(outputs)
    needed = _direct_ports(annotations, scalars, fed)
    direct = needed if feedthrough is None else _checked_ports(feedthrough, fed)
    if direct and not set(needed) <= set(direct):
        raise ParameterError(f"The outputs of {archive.name} need {list(needed)}. Give feedthrough all these, or none.")
    paths = parameter_paths(_settable(scalars, fed))
    is_ours = annotations is not None and set(needed) <= set(direct)
    binding = Binding(archive, fed, read, paths, direct, is_ours)
    if period is None and annotations:
        period = annotations.period
    block = class_for(binding)(binding, period=period).replace(**_by_path(parameters or {}, paths))
    Instance(archive).close()  # so that a binary that cannot be loaded is found now, and not in a run
    return block


def _direct_ports(said: Annotations | None, scalars: dict[str, Group], fed: tuple[Link, ...]) -> tuple[str, ...]:
    """The input ports that an FMU of ours needs for the outputs of the same tick."""
    ports = said.ports if said else {}
    groups = [group for name, group in with_arrays(scalars).items() if "direct" in ports.get(name, {})]
    pieces = {piece for group in groups for piece in group.pieces}
    return tuple(link.port for link in fed if pieces.intersection(link.group.pieces))


def _settable(scalars: Mapping[str, Group], fed: tuple[Link, ...]) -> list[Group]:
    """Parameters, start values, and the inputs that are no ports."""
    wired = [piece for link in fed for piece in link.group.pieces]
    if len(set(wired)) < len(wired):
        raise ParameterError("inputs= gives one of the FMU's variables to two ports, or twice to one. Name each once.")
    free = {name: each for name, each in scalars.items() if each.start is not None and each.pieces[0] not in wired}
    return list(with_arrays(free).values())


def _checked_ports(feedthrough: Iterable[str], fed: tuple[Link, ...]) -> tuple[str, ...]:
    ports = [link.port for link in fed]
    names = as_names("feedthrough", feedthrough)
    for name in names:
        if name not in ports:
            raise ParameterError(f"feedthrough names {name!r}, which is no input port. {suggest(name, ports)}")
    return tuple(port for port in ports if port in names)


def _by_path(changes: Mapping[str, Value], paths: Mapping[str, Group]) -> dict[str, Value]:
    """Changes may go by a parameter's path in the block, by its name in the FMU, or by that of one element."""
    if not isinstance(changes, Mapping):
        raise ParameterError(f"parameters takes a dict of names and values, not {changes!r}.")
    known: dict[str, tuple[str, int | None]] = {path: (path, None) for path in paths}
    for path, group in paths.items():
        known |= {piece.name: (path, n) for n, piece in enumerate(group.pieces)}
        known[group.name] = (path, None)
    found: dict[str, Value] = {}
    for name, value in changes.items():
        if name not in known:
            raise ParameterError(f"The FMU has no parameter {name!r} that can be set. {suggest(name, known)}")
        path, element = known[name]
        if element is not None:
            whole = np.array(found.get(path, paths[path].start), dtype=object)
            whole.flat[element] = value
            value = whole.tolist()
        found[path] = value
    return found
