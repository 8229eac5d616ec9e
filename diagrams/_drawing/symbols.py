"""How each kind of block is drawn, around its own centre."""

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from ... import blocks
from .._wiring.wiring import Subsystem
from .grid import is_round_sum
from .icons import caption_of, icon
from .lettering import text_width
from .picture import INK, ROW, Box, Label, Picture, Point, Shape, rectangle, rows_for
from .sheet import Item
from .style import ALERT, FAINT, Paint, describe_type, loose_end

Key: TypeAlias = tuple[str, bool]
"""A port's name, and whether it is an input."""
Way: TypeAlias = Literal[-1, 1]
"""1 for a block that faces right."""

LEAD = 4
"""The least rows from a sum to a wire that enters it from above or below."""

_NAME, _PORT, _TYPE = 8.0, 6.5, 6.0  # sizes of text
_RADIUS = 7.0
_AXES = {"abc": "abc", "alpha-beta": "αβ", "dq": "dq"}
_SIGNS = {"+": "+", "-": "\N{MINUS SIGN}", "*": "\N{MULTIPLICATION SIGN}", "/": "\N{DIVISION SIGN}"}


@dataclass
class Glyph:
    picture: Picture = field(default_factory=Picture)
    ports: dict[Key, tuple[float, int]] = field(default_factory=dict)
    """The x and row of each port."""
    tips: dict[Key, Point] = field(default_factory=dict)
    """Where the wire ends, for a port that it reaches from above or below."""
    room: list[Box] = field(default_factory=list)
    """What other blocks and passing wires keep out of."""
    up: int = 0
    down: int = 0

    def tip(self, key: Key) -> Point:
        return self.tips.get(key) or (self.ports[key][0], self.ports[key][1] * ROW)


@dataclass
class Opened:
    """The inside of a subsystem, with the row of each of its ports."""

    picture: Picture
    rows: dict[Key, int]
    left: float
    right: float


@dataclass
class Stencil:
    """All that an item's symbol depends on, but for the order of its ports."""

    item: Item
    way: Way
    paint: Paint
    types: bool
    framed: bool
    """Whether the sheet is an opened subsystem."""
    opened: Opened | None

    def draw(self, slots: dict[Key, int]) -> Glyph:
        symbol, part = Glyph(), self.item.part
        if part is None:
            self._terminal(symbol)
        elif self.opened:
            self._frame(symbol, self.opened)
        elif isinstance(part, blocks.Sum):
            self._sum(symbol, part.signs, slots)
        elif isinstance(part, blocks.Gain):
            self._gain(symbol, caption_of(part))
        else:
            self._box(symbol, slots)
        self._finish(symbol)
        return symbol

    def _outline(self, symbol: Glyph, points: list[Point], width: float = 0.9, round: bool = False) -> None:
        line, fill, _, dashed = self.paint
        symbol.picture.shapes.insert(0, Shape(points, line, fill, width, round, dashed, self.item.path))

    def _name(self, symbol: Glyph, edge: float) -> None:
        """Outside the edge at this height, with the rate's tag on the other side."""
        away = math.copysign(1, edge)
        symbol.picture.labels.append(Label(self.item.name, 0, edge + away * 7, _NAME))
        if self.paint.tag:
            symbol.picture.labels.append(Label(self.paint.tag, 0, -edge - away * 5, _TYPE, 0, self.paint.line))

    def _spread(self, symbol: Glyph, half_width: float, slots: dict[Key, int], drop: int = 0) -> None:
        for (port, inward), slot in slots.items():
            count = len(self.item.inputs if inward else self.item.outputs)
            x = self.way * (-half_width if inward else half_width)
            symbol.ports[port, inward] = (x, 2 * slot - count + 1 + drop)

    def _port_label(self, port: str, inward: bool) -> str:
        """A lone `u` or `y` says nothing, so it is left out."""
        part, ports = self.item.part, list(self.item.inputs if inward else self.item.outputs)
        if isinstance(part, blocks.Product) and inward:
            return _SIGNS[part.operations[ports.index(port)]]
        if isinstance(part, blocks.Mux) and part.frame and inward and len(ports) == len(_AXES[part.frame]):
            return _AXES[part.frame][ports.index(port)]
        return "" if ports == ["u" if inward else "y"] and not isinstance(part, Subsystem) else port

    def _box(self, symbol: Glyph, slots: dict[Key, int]) -> None:
        part = self.item.part
        assert part is not None
        middle, texts = icon(part), {key: self._port_label(*key) for key in slots}
        inner, rows = middle.box, max(len(self.item.inputs), len(self.item.outputs))
        self._spread(symbol, 0, slots)

        def widest(inward: bool, within: float = math.inf) -> float:
            near = (key for key, (_, row) in symbol.ports.items() if key[1] == inward and abs(row) * ROW < within)
            return max((text_width(texts[key], _PORT) for key in near), default=0)

        # The icon goes between the port labels, unless it is only words and a heading makes the box much narrower.
        before, after = (widest(inward, inner.bottom + 7) for inward in (True, False))
        before, after = (width + 8 if width else 5 for width in (before, after))
        labelled = widest(True) + widest(False) + 16
        beside, headed = max(before + 2 * inner.right + after, labelled), max(2 * inner.right + 10, labelled)
        if middle.shapes or beside - headed < 20:
            half_width = max(math.ceil(beside / 2), 13)
            half_height = max(rows * ROW + 3, math.ceil(inner.bottom + 4), 12)
            shift = min(max(0, before + inner.right - half_width), half_width - after - inner.right)
            symbol.picture.paste(middle, self.way * shift, 0)
            self._spread(symbol, half_width, slots)
        else:
            half_width, drop = math.ceil(headed / 2), rows_for(inner.bottom)
            half_height = (rows + drop) * ROW + 3
            symbol.picture.paste(middle, 0, 3 + drop * ROW - half_height)
            self._spread(symbol, half_width, slots, drop)
        self._outline(symbol, rectangle(half_width, half_height), 1.5 if isinstance(part, Subsystem) else 0.9)
        for key, (x, row) in symbol.ports.items():
            if texts[key]:
                inwards: Way = 1 if x < 0 else -1
                colour = ALERT if key[1] and key in self.item.loose else "#333333"
                symbol.picture.labels.append(Label(texts[key], x + 3 * inwards, row * ROW, _PORT, inwards, colour))
        self._name(symbol, half_height)

    def _gain(self, symbol: Glyph, text: str) -> None:
        width = text_width(text, 7)
        half_height = 12 if width < 22 else 15
        half_width = max(13, math.ceil((width + 4) / (1 - 4.5 / half_height) / 2))
        back, tip = -self.way * half_width, self.way * half_width
        self._outline(symbol, [(back, -half_height), (tip, 0), (back, half_height)])
        symbol.picture.labels.append(Label(text, back + 2.5 * self.way, 0, 7, self.way))
        symbol.ports = {(self.item.inputs[0], True): (back, 0)} | {(p, False): (tip, 0) for p in self.item.outputs}
        self._name(symbol, half_height)

    def _sum(self, symbol: Glyph, signs: str, slots: dict[Key, int]) -> None:
        labels, way, small = symbol.picture.labels, self.way, is_round_sum(self.item)
        radius = _RADIUS if small else len(signs) * ROW + 3
        self._outline(symbol, rectangle(radius, radius), round=True)
        self._spread(symbol, radius, slots)
        for port, sign in zip(self.item.inputs, signs, strict=True):
            key, slot = (port, True), slots[port, True]
            if not small:
                y = symbol.ports[key][1] * ROW
                x = -way * round(math.sqrt(radius**2 - y**2), 2)
                symbol.ports[key] = (x, symbol.ports[key][1])
                labels.append(Label(_SIGNS[sign], x + way * 7, 0.92 * y, 8))
            elif slot:
                symbol.ports[key], symbol.tips[key] = (0, 0), (0, slot * radius)
                labels.append(Label(_SIGNS[sign], -way * slot * 7.5, slot * 14, 8))
            else:
                symbol.ports[key] = (-way * radius, 0)
                labels.append(Label(_SIGNS[sign], -way * 14, -7, 8))
        if not small:
            labels.append(Label("Σ", way * 4, 0, 11))
            self._name(symbol, radius)
            return
        labels.append(Label(self.paint.tag or "Σ", 0, 0, 6.5 if self.paint.tag else 7.5, colour=self.paint.line))
        taken = {math.copysign(1, y) for _, y in symbol.tips.values()}
        if len(taken) == 2:
            labels.append(Label(self.item.name, way * 6, 14, _NAME, way))
        else:
            labels.append(Label(self.item.name, 0, -17 if 1 in taken else 14, _NAME))

    def _terminal(self, symbol: Glyph) -> None:
        item, way = self.item, self.way
        key, half = (item.name, bool(item.inputs)), math.ceil(text_width(item.name, 7) / 2) + 6
        outer = way * half if item.inputs else -way * half
        if self.framed:  # the wire runs under its name to the frame
            symbol.picture.labels.append(Label(item.name, 0, -6.5, 7))
            symbol.ports[key] = (outer, 0)
            return
        points: list[Point] = [(-half, -7), (half - 5, -7), (half, 0), (half - 5, 7), (-half, 7)]
        self._outline(symbol, [(way * x, y) for x, y in points], 0.7)
        symbol.picture.labels.append(Label(item.name, -1.5 * way, 0, 7))
        symbol.ports[key] = (-outer, 0)

    def _frame(self, symbol: Glyph, opened: Opened) -> None:
        box, half_width = opened.picture.box, (opened.right - opened.left) / 2
        middle = round((box.top + box.bottom) / 2 / ROW)
        top, bottom = box.top - middle * ROW - 22, box.bottom - middle * ROW + 9
        frame = Box(-half_width, top, half_width, bottom)
        symbol.picture.shapes.append(Shape(frame.corners, "#777777", "#f8f8f8", 0.9, block=self.item.path, frame=True))
        symbol.picture.labels.append(Label(self.item.name, 6 - half_width, top + 9, 9, 1, bold=True))
        symbol.picture.paste(opened.picture, -half_width - opened.left, -middle * ROW)
        for key, row in opened.rows.items():
            symbol.ports[key] = (self.way * (-half_width if key[1] else half_width), row - middle)

    def _finish(self, symbol: Glyph) -> None:
        """Mark loose ports, write the types, and measure."""
        picture = symbol.picture
        on_frame = self.framed and self.item.part is None
        outline = Box.around(picture.shapes[0].points) if picture.shapes else picture.box
        if on_frame:
            half = abs(next(iter(symbol.ports.values()))[0])
            outline = Box(-half, outline.top, half, 1)
        for key in symbol.ports:
            (x, y), (port, inward) = symbol.tip(key), key
            dx, dy = (0, math.copysign(1, y)) if key in symbol.tips else (-self.way if inward else self.way, 0)
            if key in self.item.loose:
                end = (x + 8 * dx, y + 8 * dy)
                picture.shapes += [Shape([(x, y), end], ALERT if inward else INK, width=0.7), loose_end(*end, inward)]
            if self.types and not inward and not on_frame and (text := describe_type(self.item.outputs[port])):
                at = (x + 13 * dx, y) if key in self.item.loose else (x + 3 * dx, y - 5.5)
                picture.labels.append(Label(text, *at, _TYPE, self.way, FAINT))
        # Room for an arrow before the inputs, and for a short straight run after the outputs.
        before, after = 11 if self.item.inputs else 0, 7 if self.item.outputs else 0
        if self.item.part is not None:
            before, after = max(before, 5), max(after, 5)
        left, right = (before, after)[:: self.way]
        symbol.room = [outline._replace(left=outline.left - left, right=outline.right + right)]
        symbol.room += [label.box.grown(0 if on_frame else 4, 0) for label in picture.labels]
        symbol.room += [Box.around(shape.points).grown(3, 0) for shape in picture.shapes[1:]]
        symbol.up = rows_for(-min(box.top for box in symbol.room) - 2)
        symbol.down = rows_for(max(box.bottom for box in symbol.room) - 2)
