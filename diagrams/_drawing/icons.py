"""What stands in the middle of a block's box: a small sketch, a caption, or both."""

import math
import re

import numpy as np

from ... import blocks
from ...blocks._generic import SUPERSCRIPTS
from .._wiring.wiring import Part, Subsystem, wiring_of
from .picture import INK, Label, Picture, Point, Shape, rectangle

_WIDE, _HIGH = 11.0, 6.5  # half of a sketch
_LONGEST_CAPTION = 40


def caption_of(part: Part) -> str:
    """The block's own caption, or else the name of its class."""
    if isinstance(part, Subsystem):
        inner = wiring_of(part)
        return "\n".join([f"{len(inner.parts)} block{'s' * (len(inner.parts) != 1)}", *map(str, inner.conditions)])
    return str(part.caption() or type(part).__name__)


def icon(part: Part) -> Picture:
    """Centred on the origin."""
    if isinstance(part, blocks.TransferFunction) and (fraction := _fraction(part)):
        return fraction
    text, picture = "Π" if isinstance(part, blocks.Product) else caption_of(part), _sketch(part)
    if text == type(part).__name__:
        if picture.shapes:
            return picture
        lines = _words(text)
    else:
        lines = [line[:_LONGEST_CAPTION] + "…" * (len(line) > _LONGEST_CAPTION) for line in text.splitlines()]
    if isinstance(part, blocks.InductionMachine | blocks.ElectricalMachine):
        picture.labels += [Label(text, 0, -3.5, 9, bold=True), Label("3~", 0, 6.5, 7)]
        return picture
    size = 6.5 if picture.shapes else 9.5 if len(text) <= 2 or (len(text) <= 5 and text.isupper()) else 7.5
    top = picture.box.bottom + 2 if picture.shapes else 0
    picture.labels += [Label(line, 0, top + 1.2 * size * (n + 0.5), size) for n, line in enumerate(lines)]
    centred = Picture()
    centred.paste(picture, 0, -(picture.box.top + picture.box.bottom) / 2)
    return centred


def _fraction(block: blocks.TransferFunction) -> Picture | None:
    """The transfer function written out, if it is short enough."""
    upper, lower = (
        _polynomial(np.ravel(terms).tolist(), block.domain) for terms in (block.numerator, block.denominator)
    )
    if max(len(upper), len(lower)) > _LONGEST_CAPTION:
        return None
    labels = [Label(upper, 0, -6, 7.5), Label(lower, 0, 6.5, 7.5)]
    half = max(label.box.right for label in labels) + 1
    return Picture([Shape([(-half, 0), (half, 0)], width=0.6)], labels)


def _polynomial(coefficients: list[float], variable: str) -> str:
    terms = []
    for power, value in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        factor = "" if abs(value) == 1 and power else f"{abs(value):.3g}"
        raised = variable * (power > 0) + str(power).translate(SUPERSCRIPTS) * (power > 1)
        terms += ["+" if value > 0 else "\N{MINUS SIGN}", factor + raised] if value else []
    return " ".join(terms).removeprefix("+ ") or "0"


def _words(name: str) -> list[str]:
    """A class name as words, on two lines if it is long."""
    text = re.sub(r"(?<=[a-z])[A-Z](?=[a-z])", lambda capital: " " + capital[0].lower(), name)
    breaks = [n for n, character in enumerate(text) if character == " "]
    if len(text) <= 12 or not breaks:
        return [text]
    at = min(breaks, key=lambda n: abs(2 * n - len(text)))
    return [text[:at], text[at + 1 :]]


def _sketch(part: Part) -> Picture:
    if isinstance(part, blocks.InductionMachine | blocks.ElectricalMachine):
        return Picture([Shape(rectangle(14, 14), INK, "none", round=True)])
    if isinstance(part, blocks.Inverter):
        wave = [(6 + 4 * t, 5 - 2 * math.sin(math.pi * t)) for t in np.linspace(-1, 1, 17).tolist()]
        lines: list[list[Point]] = [[(-12, 10), (12, -10)], [(-9, -6), (-2, -6)], [(-9, -3.5), (-2, -3.5)], wave]
        return Picture([Shape(rectangle(12, 10), INK, "none", 0.6), *(Shape(line, width=0.6) for line in lines)])
    if strokes := next((lines for kind, lines in _STROKES.items() if isinstance(part, kind)), None):
        return _drawn(strokes)
    if isinstance(part, Subsystem) and (conditions := wiring_of(part).conditions):
        return _drawn(_CONDITIONS[conditions[-1].edge])
    if isinstance(part, Subsystem):
        cells = [rectangle(3.5, 2.5, x, y) for x, y in ((-7, -4), (7, -4), (0, 4.5))]
        links: list[list[Point]] = [[(-3.5, -4), (3.5, -4)], [(7, -1.5), (7, 4.5), (3.5, 4.5)]]
        links.append([(-3.5, 4.5), (-7, 4.5), (-7, -1.5)])
        return Picture([*(Shape(cell, INK, "none", 0.6) for cell in cells), *(Shape(w, width=0.6) for w in links)])
    if (curve := _curve(part)) is None:
        return Picture()
    x, y = (np.asarray(values, float) for values in curve)
    x, y = ((v - v.min()) / np.ptp(v) * 2 - 1 if np.ptp(v) else 0 * v for v in (x, y))
    return Picture([Shape(list(zip((_WIDE * x).tolist(), (-_HIGH * y).tolist(), strict=True)), width=0.9)])


def _drawn(strokes: list[list[Point]]) -> Picture:
    return Picture([Shape(stroke, width=0.9) for stroke in strokes])


def _curve(part: Part) -> tuple[list[float], list[float]] | None:
    """The graph that stands for a block, at any scale."""
    if isinstance(part, blocks.Step):
        falls = bool(np.all(np.less(part.after, part.before)))
        return [0, 1, 1, 2], [1, 1, 0, 0] if falls else [0, 0, 1, 1]
    if isinstance(part, blocks.Ramp):
        return [0, 1, 3], [0, 0, -1 if np.all(np.less(part.slope, 0)) else 1]
    if isinstance(part, blocks.Profile | blocks.Lookup):
        points = np.asarray(part.times if isinstance(part, blocks.Profile) else part.points)
        every = np.unique(np.linspace(0, len(points) - 1, 60).round().astype(int))
        x, y = points[every].tolist(), np.reshape(part.values, (len(points), -1))[every, 0].tolist()
        margin = (x[-1] - x[0]) / 5 or 1
        return [x[0] - margin, *x, x[-1] + margin], [y[0], *y, y[-1]]
    if isinstance(part, blocks.Chirp):
        return list(range(81)), [math.sin(2 * math.pi * (n / 80 + 2.5 * (n / 80) ** 2)) for n in range(81)]
    if isinstance(part, blocks.Integrator) and part.wrap:
        return [0, 1, 1, 2, 2, 3], [0, 1, 0, 1, 0, 1]
    if isinstance(part, blocks.Integrator) and part.limits is not None:
        return _CURVES[blocks.Saturation]
    if isinstance(part, blocks.Sine | blocks.ThreePhaseSource):
        return list(range(33)), [math.sin(n * math.pi / 16) for n in range(33)]
    return next((curve for kind, curve in _CURVES.items() if isinstance(part, kind)), None)


_ROLL_OFF: tuple[list[float], list[float]] = ([0, 5, 6, 7, 10], [6, 6, 5.7, 4.7, 0])
_STAIRS: tuple[list[float], list[float]] = ([0, 1, 1, 2, 2, 3, 3, 4, 4, 5], [0, 0, 2, 2, 3, 3, 2.4, 2.4, 1, 1])
_CURVES: dict[type, tuple[list[float], list[float]]] = {
    blocks.Pulse: ([0, 1, 1, 2, 2, 3, 3, 4, 4, 5], [0, 0, 1, 1, 0, 0, 1, 1, 0, 0]),
    blocks.WhiteNoise: (list(range(12)), [0, 2, -3, 1, -1, 4, -2, 0, -4, 3, -1, 1]),
    blocks.Saturation: ([0, 1, 2, 3], [0, 0, 1, 1]),
    blocks.DeadZone: ([0, 1, 2, 3], [-1, 0, 0, 1]),
    blocks.LowPass: _ROLL_OFF,
    blocks.AntialiasingFilter: _ROLL_OFF,
    blocks.MatchedFilter: _ROLL_OFF,
    blocks.ZeroOrderHold: _STAIRS,
    blocks.Sensor: _STAIRS,
    blocks.Quantizer: ([0, 1, 1, 2, 2, 3, 3, 4], [0, 0, 1, 1, 2, 2, 3, 3]),
    blocks.RateLimiter: ([0, 1, 3, 5, 7, 8], [0, 0, 1, 1, 0, 0]),
}
_OCTAGON = [(8 * math.cos(math.pi * (n + 0.5) / 4), 8 * math.sin(math.pi * (n + 0.5) / 4)) for n in range(9)]
_CIRCLING = [(7 * math.cos(math.pi * n / 12), -7 * math.sin(math.pi * n / 12)) for n in range(2, 25)]
_STROKES: dict[type, list[list[Point]]] = {
    blocks.Relay: [[(-11, 6), (4, 6), (4, -6)], [(11, -6), (-4, -6), (-4, 6)]],
    blocks.Stop: [_OCTAGON, [(-4, 0), (4, 0)]],
    blocks.TransportDelay: [[(-11, -1), (-7, -1), (-7, -7), (11, -7)], [(-11, 7), (3, 7), (3, 1), (11, 1)]],
    blocks.Lookup2D: [
        *([(-9.0, y), (9.0, y)] for y in (-6.0, -2.0, 2.0, 6.0)),
        *([(x, -6.0), (x, 6.0)] for x in (-9.0, -3.0, 3.0, 9.0)),
    ],
    blocks.LoopSolver: [_CIRCLING, [(4, 2.5), (7, 0), (9, 3.2)]],
}
"""Sketches of more than one line, in the picture's units."""
_CONDITIONS: dict[str | None, list[list[Point]]] = {
    None: [[(-11, 6), (-5, 6), (-5, -6), (5, -6), (5, 6), (11, 6)]],
    "rising": [[(-8, 6), (0, 6), (0, -6), (8, -6)], [(-2.5, 1.5), (0, -2), (2.5, 1.5)]],
    "falling": [[(-8, -6), (0, -6), (0, 6), (8, 6)], [(-2.5, -1.5), (0, 2), (2.5, -1.5)]],
    "either": [
        [(-11, 6), (-5, 6), (-5, -6), (5, -6), (5, 6), (11, 6)],
        [(-7.5, 1.5), (-5, -2), (-2.5, 1.5)],
        [(2.5, -1.5), (5, 2), (7.5, -1.5)],
    ],
}
"""The signs of an enabled subsystem, and of a triggered one by its edge."""
