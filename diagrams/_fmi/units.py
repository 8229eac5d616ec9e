"""Units as FMI states them: a name as Modelica spells it, and the powers of the SI base units."""

import collections
import re
from typing import TypeAlias

Powers: TypeAlias = dict[str, int]

BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_KNOWN: dict[str, Powers] = {
    **{name: {name: 1} for name in BASE_UNITS},
    "1": {},
    "Hz": {"s": -1},
    "N": {"kg": 1, "m": 1, "s": -2},
    "J": {"kg": 1, "m": 2, "s": -2},
    "W": {"kg": 1, "m": 2, "s": -3},
    "V": {"kg": 1, "m": 2, "s": -3, "A": -1},
    "Wb": {"kg": 1, "m": 2, "s": -2, "A": -1},
    "Ohm": {"kg": 1, "m": 2, "s": -3, "A": -2},
    "H": {"kg": 1, "m": 2, "s": -2, "A": -2},
    "F": {"kg": -1, "m": -2, "s": 4, "A": 2},
}
_FACTOR = re.compile(r"([A-Za-z]+|1)\^?(-?\d)?")


def _factors(text: str) -> list[tuple[str, int]] | None:
    """The known units in a product such as "kg m^2" or "N.m", each with its power."""
    found = []
    for word in re.split(r"[ .*]+", text.strip("() ")):
        match = _FACTOR.fullmatch(word.replace("ohm", "Ohm").replace("Nm", "J"))
        if not match or match[1] not in _KNOWN:
            return None
        found.append((match[1], int(match[2] or 1)))
    return found


def powers_of(unit: str) -> Powers | None:
    """The base units in a unit; None unless it is made of SI units with no prefix."""
    numerator, slash, denominator = unit.partition("/")
    above = _factors(numerator)
    below = _factors(denominator) if slash else []
    if above is None or below is None:
        return None
    total: collections.Counter[str] = collections.Counter()
    for name, power in [*above, *((name, -power) for name, power in below)]:
        total.update({base: power * count for base, count in _KNOWN[name].items()})
    return {base: total[base] for base in BASE_UNITS if total[base]}


def spelt_for_fmi(unit: str) -> str:
    """Our "N m", "kg m^2" and "ohm" as "N.m", "kg.m2" and "Ohm". A unit that we do not know stays as it is."""
    if powers_of(unit) is None:
        return unit
    products = [".".join(part.strip("() ").split()) for part in unit.replace("ohm", "Ohm").replace("^", "").split("/")]
    if len(products) == 2 and "." in products[1]:
        products[1] = f"({products[1]})"
    return "/".join(products)
