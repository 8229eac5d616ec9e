"""Colours for sample rates, words for rates and types, and the legend."""

from typing import NamedTuple

from .._wiring.clocks import Clock
from .._wiring.signal_types import SignalType
from .picture import INK, THICK, THIN, Label, Picture, Shape, rectangle
from .sheet import Rate, Sheet

ALERT = "#c00000"
FAINT = "#555555"


class Paint(NamedTuple):
    line: str
    fill: str
    tag: str = ""
    dashed: bool = False


# Each of the first fills is darker than the last, so that they differ in grey too.
_CLOCKS = (
    Paint("#005a9c", "#d6e7f5"),
    Paint("#b34700", "#f7c59a"),
    Paint("#00694c", "#7fcbb0"),
    Paint("#7d2e68", "#cf9bbf"),
    Paint("#6b5b00", "#f3eca6"),
    Paint("#3d3d99", "#b9b9e8"),
)
_OTHERS: dict[Rate, Paint] = {
    "continuous": Paint(INK, "#ffffff"),
    "several rates": Paint(INK, "#e6e6e6", "T*"),
    "no period yet": Paint(FAINT, "#ffffff", dashed=True),
}


def paints_for(sheet: Sheet) -> dict[Rate, Paint]:
    """For the rates that show, fastest clock first. Several clocks get tags as well, which need no colour."""
    rates = {item.rate for level in sheet.levels() for item in level.items if not item.inner}
    rates |= {net.rate for level in sheet.levels() for net in level.nets}
    clocks = sorted(rate for rate in rates if isinstance(rate, Clock))
    paints = {rate: paint for rate, paint in _OTHERS.items() if rate in rates}
    for n, clock in enumerate(clocks):
        paints[clock] = _CLOCKS[n % len(_CLOCKS)]._replace(tag=f"T{n + 1}" if len(clocks) > 1 else "")
    return paints


def describe_rate(rate: Rate) -> str:
    if not isinstance(rate, Clock):
        return rate
    hertz = float(1 / rate.period)
    frequency = f"{hertz / 1e3:.4g} kHz" if hertz >= 1e3 else f"{hertz:.4g} Hz"
    offset = f", offset {_time(float(rate.offset))}" if rate.offset else ""
    return f"{_time(float(rate.period))} ({frequency}){offset}"


def _time(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.4g} {unit}"


def describe_type(kind: SignalType) -> str:
    words = [kind.quantity.name] if kind.quantity else []
    if kind.frame:
        words.append(kind.frame.replace("alpha-beta", "αβ"))
    elif kind.shape:
        words.append(f"[{'×'.join(map(str, kind.shape))}]")
    return " ".join(words) or ("scalar" if kind.shape == () else "")


def loose_end(x: float, y: float, is_input: bool) -> Shape:
    """The ring on a port that has no wire."""
    size, colour, width = (2.6, ALERT, 1.3) if is_input else (1.7, FAINT, 0.6)
    return Shape(rectangle(size, size, x, y), colour, "#ffffff", width, round=True)


def legend(sheet: Sheet, paints: dict[Rate, Paint], width: float) -> Picture:
    """Entries in lines no wider than `width`, from the origin."""
    entries = [
        (
            f"{paint.tag}: " * bool(paint.tag) + "sampled at " * isinstance(rate, Clock) + describe_rate(rate),
            Shape(rectangle(7, 4), paint.line, paint.fill, dashed=paint.dashed),
        )
        for rate, paint in paints.items()
    ]
    if any(net.type.size > 1 for level in sheet.levels() for net in level.nets):
        entries += [(word, Shape([(-7, 0), (7, 0)], width=w)) for word, w in (("scalar", THIN), ("vector", THICK))]
    loose = {inward for level in sheet.levels() for item in level.items for _, inward in item.loose}
    entries += [("open input" if inward else "unused output", loose_end(4, 0, inward)) for inward in sorted(loose)]
    picture, x, y = Picture(), 0.0, 0.0
    for text, sample in entries:
        entry = Picture([sample], [Label(text, 11, 0, 7, 1)])
        if x and x + 7 + entry.box.right > width:
            x, y = 0.0, y + 13
        picture.paste(entry, x + 7, y)
        x += entry.box.right + 20
    return picture
