"""Removing the probes' offsets, as given or as found, and saying so channel by channel."""

import math
import numbers
from collections.abc import Mapping

import numpy as np

from ...blocks._base import Array, ParameterError
from ...diagrams._tables import FileTable
from .channels import Choices, by_channel
from .names import LETTERS, quantity_of
from .offsets import find_offsets, size_of
from .units import SI
from .vectors import vector_of

_NOTABLE = 1e-3  # of the signal's size; a smaller offset is a note, and no warning


def given_offsets(offsets: object) -> dict[str, float]:
    """The user's offsets by channel."""
    if offsets is None or isinstance(offsets, bool):
        return {}
    if not isinstance(offsets, Mapping):
        raise ParameterError(f"offsets must be True, False or a dict such as {{'i_a': 0.05}}, not {offsets!r}.")
    given = dict(by_channel("offsets", offsets))
    for key, value in given.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise ParameterError(f"The offset of {key} must be a finite number, in V or A, not {value!r}.")
    return {key: float(value) for key, value in given.items()}


def remove_offsets(
    table: FileTable,
    groups: dict[str, Choices],
    vectors: dict[str, Array],
    period: float,
    given: dict[str, float],
    search: bool,
) -> dict[str, float]:
    """Corrects the vectors in place, and returns what was taken from each channel, in V or A.

    A quantity with any given offset is not searched.
    """
    probed = {q: [key for key in groups[q] if quantity_of(key) == q] for q in vectors}
    for key in given:
        if not any(key in keys or (key == quantity and (keys or not given[key])) for quantity, keys in probed.items()):
            known = ", ".join(key for keys in probed.values() for key in keys)
            raise ParameterError(f"An offset is given for {key}, but the probes of {table.source} are: {known}.")
    stated = {quantity_of(key) for key in given}
    removed: dict[str, float] = {}
    for quantity in (q for q in vectors if q in stated and probed[q]):
        own = {key: given.get(key, 0.0) + given.get(quantity, 0.0) for key in probed[quantity]}
        vectors[quantity] -= vector_of(own)
        if any(own.values()):
            table.notes.append(f"Removed the given offsets: {_listed(own)}.")
            removed |= own
    wanted = [quantity for quantity in LETTERS if quantity not in stated and probed.get(quantity)]
    if not (search and wanted and len(vectors) == len(LETTERS)):
        return removed
    found = find_offsets(vectors["voltage"], vectors["current"], period)
    for quantity in wanted:
        if (estimate := found[quantity]) is None or not estimate.value:
            continue
        common = _common_part(groups[quantity], size_of(vectors[quantity]))
        own = {key: share + common for key, share in _shares(estimate.value, probed[quantity]).items()}
        if abs(estimate.value) > _NOTABLE * size_of(vectors[quantity]):
            table.warnings.append(
                f"{table.source}: the {quantity} probes have offsets, which are removed: {_listed(own)}. To give your "
                f"own, use --offset {next(iter(own))}=VALUE, and to keep them, --offset none (in Python, offsets=)."
            )
        table.notes.append(f"Removed the offsets found {estimate.how}: {_listed(own)}.")
        vectors[quantity] -= [estimate.value.real, estimate.value.imag]
        removed |= own
    if unknown := [quantity for quantity in wanted if found[quantity] is None]:
        table.notes.append(
            f"The offsets of the {' and the '.join(unknown)} are unknown: that takes a rest at the start, or three "
            "smooth cycles."
        )
    return removed


def _common_part(choices: Choices, size: float) -> float:
    """The offset that three probes share, which is not in their vector. Phase voltages may have a true one."""
    if len(choices) < 3:
        return 0.0
    common = np.mean([each.column.values[:200_000] * each.factor for each in choices.values()], axis=0)
    middle = float(np.nanmedian(common))
    swing = np.nanmedian(abs(common - middle)) + abs(middle) * ("u_a" in choices)
    return middle if swing < 0.03 * size else 0.0


def _shares(offset: complex, keys: list[str]) -> dict[str, float]:
    """The smallest offsets of these channels that make up that of their vector."""
    effects = np.array([vector_of({key: float(key == each) for key in keys}) for each in keys]).T
    shares = np.linalg.lstsq(effects, [offset.real, offset.imag])[0]
    return dict(zip(keys, map(float, shares), strict=True))


def _listed(offsets: dict[str, float]) -> str:
    largest = max(map(abs, offsets.values()))
    decimals = 3 - math.floor(math.log10(largest))
    return ", ".join(f"{key} {round(v, decimals) + 0.0:g} {SI[quantity_of(key)]}" for key, v in offsets.items())
