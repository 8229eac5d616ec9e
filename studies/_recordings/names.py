"""What a column's name says that it holds."""

import functools
import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from . import units

PARTS = {"phases": ("a", "b", "c"), "lines": ("ab", "bc", "ca"), "vector": ("alpha", "beta")}
LETTERS = {"voltage": "u", "current": "i"}
PHASED = LETTERS | {"duty": "d"}

_GREEK = str.maketrans(
    {"α": " alpha ", "β": " beta ", "ω": " omega ", "θ": " theta ", "ϑ": " theta ", "*": " ref ", "^": " est "}
)
_FILLER = "(?:stator|motor|phase|ph|measured|meas|mess|actual|act|inst|line|abc|uvw|alphabeta|s)*"
_QUANTITIES = {
    "voltage": "voltages?|volts?|spannung|tension|u|v",
    "current": "currents?|curr?|strom|courant|corriente|amps|i",
    "duty": "duty(?:cycles?|ratios?)?|pwm(?:duty)?|tastgrad|d",
}
# Each lettering of the three phases, in order. "b" alone cannot tell which of two it belongs to.
_LETTERINGS = ("abc", "uvw", "123", "rst", "ryb", "012")
_TIME = re.compile(
    "t|tout|(?:rel|relative|elapsed|sim|sample)?(?:time|times|timestamps?)(?:rel|relative|elapsed)?|zeit|temps|tiempo"
    "|tempo|elapsed|datetime|xaxis|xvalues?|seconds?|secs?|milliseconds|microseconds|millis|micros"
)
_INDEX = re.compile("(?:sample|row|point)s?(?:no|nr|number|index)?|index|idx|sequence|no|nr|k|x")
_SPEED = re.compile(
    "(?:rotor|motor|shaft|mech|mechanical|measured|meas|actual|act|encoder|enc|true|real|angular)*"
    "(?:speed|velocity|vel|drehzahl|vitesse|velocidad|rpm|omega|w|n|encoder|enc|tacho)(?:rpm)?"
    "(?:r|m|rotor|motor|mech|mechanical|measured|meas|actual|act|ist|encoder|enc|true|real)*"
)
_SHAFT = "rotor|motor|shaft|mech|mechanical|measured|meas|actual|act|encoder|enc|resolver|qep|true|real|raw|angular"
_ANGLE = re.compile(
    f"(?:{_SHAFT})*(?:position|pos|angle|theta|winkel|lage)(?:{_SHAFT}|r|m|ist|counts?|cnt|ticks?|wrapped|unwrapped)*"
    f"|(?:{_SHAFT})*(?:encoder|enc|resolver|qep)(?:counts?|counter|cnt|ticks?|pulses|increments|raw)+|qposcnt|counts|phim(?:ech)?"
)
_BUS = re.compile(
    "(?:u|v|voltage|volt|spannung)(?:dc(?:bus|link)?|bus|link|zk)(?:measured|meas)?"
    "|(?:dc(?:bus|link)?|bus|link|zwischenkreis)(?:voltage|volts?|u|v|spannung)|dc(?:bus|link)"
)
_COMMANDS = {"ref", "reference", "cmd", "command", "set", "setpoint", "soll", "demand", "target"}
_DERIVED = {"est", "estimate", "estimated", "estimator", "hat", "obs", "observer", "err", "error", "rms", "std"}
_DERIVED |= {"max", "min", "peak", "limit", "angle", "thd", "offset", "gain", "dc", "pu", "filter", "smoother"}
_REMARKS = (_COMMANDS | _DERIVED | {"measured", "meas", "filtered", "actual", "encoder", "wm"}) - {"pu", "rms", "peak"}
_NOT_STATOR = {"rotor", "r", "ll", "ltl", "grid", "dq", "dq0", "d", "q"}
_NOT_SHAFT = {"e", "el", "elec", "electrical", "s", "sync", "synchronous", "slip", "stator", "load", "fan", "wind"}
_NOT_ENCODER = _NOT_SHAFT | {
    "flux",
    "field",
    "psi",
    "phase",
    "voltage",
    "current",
    "u",
    "i",
    "v",
    "grid",
    "pll",
    "park",
}


class Meaning(NamedTuple):
    """A channel, such as "i_a". Those with one `lettering` and `context`, the rest of the name, belong together."""

    channel: str
    unit: str = ""
    lettering: str = ""
    context: tuple[str, ...] = ()

    @property
    def is_command(self) -> bool:
        return not _COMMANDS.isdisjoint(self.context)


def quantity_of(channel: str) -> str:
    if channel == "u_dc":
        return "bus"
    return {"u": "voltage", "i": "current", "d": "duty", "t": "time"}.get(channel.partition("_")[0], channel)


def form_of(channel: str) -> str:
    return next(form for form, parts in PARTS.items() if channel.partition("_")[2] in parts)


def split_unit(name: str) -> tuple[str, str]:
    """A name and the unit that ends it: "i_a [A]", "speed (rpm)", "t/ms", "t in ms" or "speed_rpm"."""
    name = re.sub(r"^<(.*)>$", r"\1", name.strip())
    for inside in re.finditer(r"[\[(]([^\[(]*)[\])](?=.)", name):
        if len(inside[1]) > 1 and units.is_known(inside[1]):
            return f"{name[: inside.start()]} {name[inside.end() :]}", inside[1]
    if found := re.fullmatch(r"(.*?)[\s_]*[\[({<]\s*(?:in )?([^\[({<]*?)\s*[\])}>]", name):
        return (name, "") if _REMARKS.intersection(_words(found[2])) else (found[1], found[2])
    for found in re.finditer(r"\s+in\s+|\s*[/,]\s*|[\s_.]+|(?<=[a-z])(?=[A-Z])", name):
        if found.start() and units.is_known(name[found.end() :]):
            return name[: found.start()], name[found.end() :]
    return name, ""


def _words(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text)).lower().translate(_GREEK)
    return re.findall(r"[^\W_]+", re.sub(r"(?<![a-z])(ch|channel|ai|adc)[ _]?\d+", " ", text))[:12]


@functools.cache
def _parts(quantity: str) -> dict[str, list[tuple[str, str]]]:
    """For each way to write a phase or an axis, the channels that it may name, each with its lettering."""
    letter, found = PHASED[quantity], defaultdict(list)
    for part, spellings in (("alpha", "alpha alfa alp al abalpha"), ("beta", "beta bet be abbeta")):
        for text in spellings.split() if quantity in LETTERS else ():
            found[text].append((f"{letter}_{part}", ""))
    for marks, n in itertools.product(_LETTERINGS, range(3)):
        this, then = ([mark, f"l{mark}"] if mark.isdigit() else [mark] for mark in (marks[n], marks[(n + 1) % 3]))
        for text, neutral in itertools.product(this, ("", "n", "0")):
            found[text + neutral].append((f"{letter}_{'abc'[n]}", marks))
        for first, second in itertools.product(this, then) if quantity == "voltage" and marks != "012" else ():
            found[first + second].append((f"u_{PARTS['lines'][n]}", marks))
            found[second + first].append((f"-u_{PARTS['lines'][n]}", marks))
    return dict(found)


def _phase_channels(quantity: str, text: str, says_line: bool) -> Iterator[tuple[str, str]]:
    """The channels that a run of words may name. A "line voltage" of one phase is too doubtful to take."""
    kind = f"{_FILLER}(?:{_QUANTITIES[quantity]}){_FILLER}"
    for part, channels in _parts(quantity).items():
        for found in re.finditer(f"(?={part})", text) if part in text else ():
            before, after = text[: found.start()], text[found.start() + len(part) :]
            if (re.fullmatch(kind, before) and re.fullmatch(_FILLER, after)) or (
                re.fullmatch(kind, after) and (before in ("phase", "ph", "line") or (not before and after == quantity))
            ):
                doubtful = says_line and quantity == "voltage" and part[-1] not in "n0"
                yield from (each for each in channels if not doubtful or form_of(each[0]) != "phases")
                break


def _readings(text: str, unit: str) -> list[Meaning]:
    """What the longest run of words that means anything may mean."""
    words = _words(text)
    for length in range(len(words), 0, -1):
        found = []
        for start in range(len(words) - length + 1):
            run, context = "".join(words[start : start + length]), (*words[:start], *words[start + length :])
            if _DERIVED.intersection(context):
                continue
            for quantity in () if _NOT_STATOR.intersection(context) else _QUANTITIES:
                if re.search(_QUANTITIES[quantity], run):
                    found += [
                        Meaning(c, unit, marks, context) for c, marks in _phase_channels(quantity, run, "line" in words)
                    ]
            if _SPEED.fullmatch(run) and not _NOT_SHAFT.intersection(context) and (len(run) > 2 or not context):
                found.append(Meaning("speed", unit or ("rpm" if "rpm" in run else ""), run, context))
            if _ANGLE.fullmatch(run) and not _NOT_ENCODER.intersection(context):
                found.append(Meaning("angle", unit, run, context))
            if _BUS.fullmatch(run):
                found.append(Meaning("u_dc", unit, "", context))
            if _TIME.fullmatch(run) and (len(run) > 1 or not context):
                implied = {"milli": "ms", "micro": "us", "secon": "s"}.get(run[:5], "")
                found.append(Meaning("t", unit or implied, "", context))
            if _INDEX.fullmatch(run) and not context:
                found.append(Meaning("index"))
        if found:
            return [each._replace(unit=each.unit or _unit_among(each)) for each in found]
    return []


def _unit_among(meaning: Meaning) -> str:
    """A unit in the middle of a name, as in "ia_mA_raw"."""
    quantity = quantity_of(meaning.channel.lstrip("-"))
    return next((word for word in meaning.context if len(word) > 1 and units.factor(quantity, word)), "")


@functools.lru_cache(maxsize=4096)
def meanings(name: str) -> tuple[Meaning, ...]:
    """All that a name may stand for. A leading minus marks a line voltage taken the other way round."""
    stem, unit = split_unit(name[:200])
    found = _readings(stem, unit)
    whole = _readings(name[:200], "") if unit else []  # the "unit" may be a phase, as in "Current (A)"
    if whole and (not found or len(whole[0].context) < len(found[0].context) or unit.isdigit()):
        found = whole
    elif whole and len(unit) == 1 and len(whole[0].context) == len(found[0].context):
        found += whole  # "i_s_a" is either; the other columns will tell
    return tuple(m for m in found if not m.is_command or m.channel.lstrip("-").startswith(("u_", "d_")))
