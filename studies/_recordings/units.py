"""The units in which channels come."""

import math
import re
import unicodedata

_RPM = math.pi / 30
_BASES = {
    "time": "s|secs?|seconds?|sek|sekunden?",
    "voltage": "v|volts?|vpk|vpeak",
    "current": "a|amps?|amperes?|apk|apeak",
}
_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "m": 1e-3, "milli": 1e-3, "μ": 1e-6, "u": 1e-6, "micro": 1e-6}
_PREFIXES |= {"n": 1e-9, "nano": 1e-9, "p": 1e-12}
_OTHERS = {
    "time": {"min|minutes?": 60.0, "h|hours?": 3600.0},
    "duty": {r"1|-|pu|p\.u\.?|ratio": 1.0, "%|percent|pct": 0.01},
    "angle": {
        r"(mech\.?)?rad(ians?)?": 1.0,
        r"(mech\.?)?(deg(rees?)?|°|grad)": math.pi / 180,
        "rev(olution)?s?|turns?": 2 * math.pi,
    },
    "speed": {
        r"(mech\.?)?rad(/|per)?(s|sec)|rad[*·]?s\^?-1": 1.0,
        r"rpm|r\.p\.m\.?|(1|r|u|rev|tr|obr)/min|min\^?-1|upm": _RPM,
        "krpm": 1e3 * _RPM,
        "rps|(r|u|rev|tr)/(s|sec)": 2 * math.pi,
        "(deg|°)/(s|sec)": math.pi / 180,
    },
}
_COUNTS = "counts?|cnts?|ticks?|pulses?|inc(?:rements?)?|steps?|lsb"
SI = {"time": "s", "voltage": "V", "current": "A", "speed": "rad/s", "duty": "1", "bus": "V", "angle": "rad"}
EXAMPLES = {"time": "s, ms or us", "voltage": "V, mV or kV", "current": "A, mA or kA", "speed": "rad/s, rpm or rev/s"}
EXAMPLES |= {"duty": "1 or %", "bus": "V or kV", "angle": "rad, deg, rev, or the counts in a turn as in 4096/rev"}


def factor(quantity: str, unit: str) -> float | None:
    """What turns this unit into SI; None if it is no unit of the quantity."""
    text = unicodedata.normalize("NFKC", unit).replace("\u2212", "-").replace(" ", "").replace("_", "").lower()
    quantity = "voltage" if quantity == "bus" else quantity
    if quantity == "angle" and (
        counted := re.fullmatch(rf"([1-9]\d*(?:\.\d+)?)(?:{_COUNTS})?(?:/rev|/turn|cpr)", text)
    ):
        return 2 * math.pi / float(counted[1])
    for pattern, value in _OTHERS.get(quantity, {}).items():
        if re.fullmatch(pattern, text):
            return value
    if quantity in _BASES and (found := re.fullmatch(f"({'|'.join(_PREFIXES)})(?:{_BASES[quantity]})", text)):
        return _PREFIXES[found[1]]
    return None


def is_count(unit: str) -> bool:
    return bool(re.fullmatch(_COUNTS, unit.strip().lower()))


def is_known(unit: str) -> bool:
    return unit.lower() in ("pu", "hz", "%") or any(factor(quantity, unit) for quantity in SI if quantity != "duty")
