"""Checks of a picture's geometry against its diagram, and random diagrams to try them on."""

import itertools
import random

import numpy as np

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams._drawing.layout import picture_of
from driveblocks.diagrams._drawing.picture import Box
from driveblocks.diagrams._drawing.sheet import sheet_of
from driveblocks.diagrams._wiring.wiring import End, ports_of, wiring_of


def picture(diagram, depth=0, types=False, unused=False):
    return picture_of(sheet_of(wiring_of(diagram), depth, unused), types)


def outlines(drawn):
    """The box of each block and subsystem by path."""
    return {shape.block: Box.around(shape.points) for shape in drawn.shapes if shape.block}


def segments(wire):
    return {pair for _, path in wire.paths for pair in itertools.pairwise(path)}


def crossings(drawn):
    found = set()
    for one, other in itertools.permutations(drawn.wires, 2):
        for (a, b), (c, d) in itertools.product(segments(one), segments(other)):
            if min(a[0], b[0]) < c[0] == d[0] < max(a[0], b[0]) and min(c[1], d[1]) < a[1] < max(c[1], d[1]):
                found.add((c[0], a[1]))
    return len(found)


def _overlaps(these, those, slack=0.01):
    a, b = np.reshape(these, (-1, 1, 4)), np.reshape(those, (1, -1, 4))
    return np.argwhere(((a[..., :2] < b[..., 2:] - slack) & (b[..., :2] < a[..., 2:] - slack)).all(axis=-1))


def _contents(diagram, depth, path=""):
    """The blocks, the opened subsystems and the wires that must show, read from the diagram itself."""

    def full(end):
        return End(f"{path}.{end.block}".strip("."), end.port)

    parts, frames = {}, set()
    wires = [(full(start), full(end)) for end, start in wiring_of(diagram).sources().items()]
    wires += [(full(start), End(path, name)) for name, start in wiring_of(diagram).outputs.items()]
    for name, part in diagram.blocks.items():
        parts[inner := f"{path}.{name}".strip(".")] = part
        if isinstance(part, db.Diagram) and depth != 0:
            found = _contents(part, depth and depth - 1, inner)
            parts, frames, wires = parts | found[0], frames | found[1] | {inner}, wires + found[2]
    return parts, frames, wires


def _on_outline(shape, x, y):
    box = Box.around(shape.points)
    if shape.round:
        radius = (box.right - box.left) / 2
        return abs(np.hypot(x - box.left - radius, y - box.top - radius) - radius) < 0.05
    return min(abs(x - box.left), abs(x - box.right)) < 0.05 and box.top < y < box.bottom


def check(diagram, drawn, depth=0):
    parts, frames, wires = _contents(diagram, depth)
    boxes, shapes = outlines(drawn), {shape.block: shape for shape in drawn.shapes}
    assert boxes.keys() == parts.keys()
    assert sorted((wire.source, end) for wire in drawn.wires for end, _ in wire.paths) == sorted(wires)
    assert {path.rpartition(".")[2] for path in parts} <= {label.text for label in drawn.labels}

    names = list(boxes)
    for a, b in _overlaps(list(boxes.values()), list(boxes.values())):
        outer, inner = sorted((names[a], names[b]), key=len)
        assert a == b or inner.startswith(outer + "."), f"{outer} overlaps {inner}"
        assert Box.around(boxes[outer].corners + boxes[inner].corners) == boxes[outer], f"{inner} leaves {outer}"
    labels = [label.box for label in drawn.labels]
    for a, b in _overlaps(labels, labels):
        assert a == b, f"{drawn.labels[a]} overlaps {drawn.labels[b]}"
    for a, b in _overlaps(labels, list(boxes.values())):
        box = boxes[names[b]]
        assert Box.around(labels[a].corners + box.corners) == box, f"{drawn.labels[a]} is on the edge of {names[b]}"

    runs = [(n, Box.around(list(pair))) for n, wire in enumerate(drawn.wires) for pair in segments(wire)]
    lines = [line for _, line in runs]
    assert all((line.left == line.right) != (line.top == line.bottom) for line in lines), "a wire is not orthogonal"
    for a, b in _overlaps(lines, labels):
        raise AssertionError(f"{drawn.wires[runs[a][0]].source} runs through {drawn.labels[b]}")
    for a, b in _overlaps(lines, list(boxes.values())):
        wire, name = drawn.wires[runs[a][0]], names[b]
        inside = name in frames and all(f"{end.block}.".startswith(name + ".") for end, _ in wire.paths)
        on_rim = shapes[name].round and any(_on_outline(shapes[name], *at) for at in lines[a].corners)
        assert inside or on_rim, f"{wire.source} runs through {name}"
    for a, b in _overlaps([line.grown(2, 2) for line in lines], lines):
        (n, one), (m, other) = runs[a], runs[b]
        if n != m and not {drawn.wires[n].source.block, drawn.wires[m].source.block} & _handed_over(frames, one, boxes):
            across, upright = sorted((one, other), key=lambda line: line.bottom - line.top)
            crossing = across.left < upright.left == upright.right < across.right
            assert crossing and upright.top < across.top < upright.bottom, f"wires touch at {one}, {other}"

    for wire in drawn.wires:
        onward = {}
        for end, path in wire.paths:
            for port, point, inward in ((wire.source, path[0], False), (end, path[-1], True)):
                if port.block:
                    assert _on_outline(shapes[port.block], *point), f"a wire misses {port}"
                    _check_label(drawn, parts[port.block], port.port, point, inward)
            assert abs(path[-1][0] - path[-2][0]) + abs(path[-1][1] - path[-2][1]) > 7, "no room for the arrow"
            for a, b in itertools.pairwise(path):
                onward.setdefault(a, set()).add(b)
        assert sorted(wire.dots) == sorted(at for at, ways in onward.items() if len(ways) > 1)


def _handed_over(frames, line, boxes):
    """Where a line ends on a frame, its signal goes on as another wire: the sources that may touch it there."""
    edges = [x for name in frames for x in (boxes[name].left, boxes[name].right)]
    return {*boxes, ""} if any(abs(x - end) < 0.05 for x in edges for end in (line.left, line.right)) else set()


def _check_label(drawn, part, port, point, inward):
    lone = list(ports_of(part)[not inward]) == ["u" if inward else "y"]
    if not lone and not (inward and isinstance(part, blocks.Sum | blocks.Product | blocks.Mux)):
        near = [label for label in drawn.labels if label.text == port and abs(label.y - point[1]) < 7]
        assert any(label.box.left - 9 < point[0] < label.box.right + 9 for label in near), f"{port} has no label"


def random_diagram(seed, count, *, nested=True, reach=6):
    """Mostly a forward flow, with feedback, fan-out, open ports, several rates, subsystems and pins."""
    chance, d = random.Random(seed), db.Diagram(f"random {seed}")
    makers = [
        lambda: blocks.Gain(chance.choice([2, 0.125, -1234.5])),
        lambda: blocks.Sum(chance.choice(["+-", "+-", "++", "+-+", "-", "++-+"])),
        lambda: blocks.Sum("+-"),
        lambda: blocks.PI(1, 2, limit="input", feedforward=chance.random() < 0.5),
        lambda: blocks.Delay(period=chance.choice([1e-3, 1e-4])),
        lambda: blocks.Product("*/"),
        lambda: blocks.Step(0.1),
        blocks.Integrator,
        blocks.Saturation,
        blocks.Switch,
    ]
    for n in range(count):
        name = chance.choice(["b", "block_", "a rather long name "]) + str(n)
        if nested and chance.random() < 0.1:
            inner = random_diagram(seed * 100 + n, chance.randint(1, 4), nested=chance.random() < 0.3)
            names = list(inner.blocks)
            loose = [
                f"{b}.{p}" for b in names for p in ports_of(inner.blocks[b])[0] if (b, p) not in wiring_of(inner).firm
            ]
            entry = inner.input("in")
            if loose:
                inner.connect(entry, *loose)
            inner.output("y", f"{names[-1]}.y")
            inner.output("through", entry)
            d.add(name, inner)
        else:
            d.add(name, chance.choice(makers)())
    names = list(d.blocks)
    for n, name in enumerate(names):
        for port in ports_of(d.blocks[name])[0]:
            step = chance.randint(0, reach) if chance.random() < 0.15 else -chance.randint(1, reach)
            if 0 <= n + step < count and chance.random() < 0.95:
                d.connect(f"{names[n + step]}.y", f"{name}.{port}")
    if seed % 3 == 0:
        for n, name in enumerate(chance.sample(names, min(count, 4))):
            row, flip = chance.choice([None, -1, 0, 1]), chance.choice([None, True, False])
            d.place(name, column=chance.choice([None, n]), row=row, flip=flip)
    return d
