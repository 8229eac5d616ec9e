"""A diagram for other programs: a networkx graph, DOT text and Mermaid text."""

import html
from collections.abc import Callable, Iterator
from typing import NamedTuple

import networkx as nx

from .._wiring.clocks import Clock
from .icons import caption_of
from .lettering import printable
from .sheet import Item, Jack, Net, Sheet
from .style import ALERT, describe_rate, describe_type, paints_for


class _Edge(NamedTuple):
    source: Item
    output: str
    target: Item
    input: str
    net: Net


def _edges(sheet: Sheet) -> Iterator[_Edge]:
    """Every wire. One to or from an opened subsystem ends at the item that stands for the port inside it."""
    for level in sheet.levels():
        for net in level.nets:
            for jack in net.targets:
                yield _Edge(_item(level, net.source), net.source.port, _item(level, jack), jack.port, net)


def _item(sheet: Sheet, jack: Jack) -> Item:
    item = sheet.items[jack.item]
    ports = (own for own in item.inner.items if own.part is None) if item.inner else ()
    return next((own for own in ports if own.name == jack.port and bool(own.outputs) == jack.is_input), item)


def _leaves(sheet: Sheet) -> list[Item]:
    return [item for level in sheet.levels() for item in level.items if not item.inner]


def to_networkx(sheet: Sheet) -> nx.MultiDiGraph:
    """Wires run from block to block, straight through the ports of opened subsystems."""
    graph = nx.MultiDiGraph(name=sheet.name)
    for item in _leaves(sheet):
        if item.part is not None:
            period = float(item.rate.period) if isinstance(item.rate, Clock) else None
            graph.add_node(item.path, block=item.part, period=period)
    edges = list(_edges(sheet))
    feeds = {id(edge.target): edge for edge in edges if edge.target.part is None}
    for last in edges:
        first = last
        for _ in feeds:  # ports may be wired in a circle
            if id(first.source) not in feeds:
                break
            first = feeds[id(first.source)]
        if first.source.part is not None and last.target.part is not None:
            kind = first.net.type
            facts = {"quantity": kind.quantity and kind.quantity.name, "frame": kind.frame, "shape": kind.shape}
            graph.add_edge(
                first.source.path, last.target.path, last.input, output=first.output, input=last.input, **facts
            )
    return graph


def _names(sheet: Sheet) -> dict[int, str]:
    """Made-up identifiers, so that users' text is only ever in labels."""
    return {id(item): f"n{n}" for n, item in enumerate(item for level in sheet.levels() for item in level.items)}


def _nested(sheet: Sheet, node: Callable[[Item], str], group: Callable[[Item], str], close: str) -> list[str]:
    lines = []
    for item in sheet.items:
        lines += [group(item), *_nested(item.inner, node, group, close), close] if item.inner else [node(item)]
    return [f"  {line}" for line in lines]


def _lines(item: Item) -> list[str]:
    if item.part is None:
        return [item.name]
    rate = [describe_rate(item.rate)] if item.rate != "continuous" else []
    return [item.name, caption_of(item.part), *rate]


def to_dot(sheet: Sheet, types: bool) -> str:
    names, paints = _names(sheet), paints_for(sheet)

    def text(words: str) -> str:
        """Graphviz reads HTML in these labels, and expands escapes such as \\N."""
        return html.escape(printable(words)).replace("\\", "\\\\").replace("]", "&#93;") or " "

    def column(item: Item, ports: list[str], inward: bool) -> str:
        cells = [
            f'<tr><td port="{"i" if inward else "o"}{n}" align="{"left" if inward else "right"}"><font point-size="8"'
            f' color="{ALERT if inward and (port, inward) in item.loose else "black"}">{text(port)}</font></td></tr>'
            for n, port in enumerate(ports)
        ]
        return f'<td><table border="0" cellspacing="0">{"".join(cells)}</table></td>' if cells else ""

    def node(item: Item) -> str:
        paint, title = paints[item.rate], "<br/>".join(map(text, _lines(item)))
        if item.part is None:
            return f'{names[id(item)]} [shape=cds, color="{paint.line}", label=<{title}>];'
        cells = column(item, item.inputs, True) + f'<td cellpadding="6">{title}</td>'
        cells += column(item, list(item.outputs), False)
        table = f'<table cellborder="0" cellspacing="0" cellpadding="0" color="{paint.line}" bgcolor="{paint.fill}">'
        return f"{names[id(item)]} [label=<{table}<tr>{cells}</tr></table>>];"

    def end(item: Item, port: str, inward: bool) -> str:
        if item.part is None:
            return names[id(item)]
        return names[id(item)] + (f":i{item.inputs.index(port)}:w" if inward else f":o{[*item.outputs].index(port)}:e")

    lines = ["digraph {", "  rankdir=LR;", '  node [shape=plain, fontname="Helvetica", fontsize=10];']
    lines += ['  graph [fontname="Helvetica"];', '  edge [fontname="Helvetica"];']
    lines += _nested(sheet, node, lambda i: f"subgraph cluster_{names[id(i)]} {{ label=<{text(i.name)}>;", "}")
    for edge in _edges(sheet):
        style = f'color="{paints[edge.net.rate].line}"' + ", penwidth=2" * (edge.net.type.size > 1)
        style += f", fontsize=8, label=<{text(describe_type(edge.net.type))}>" * types
        lines.append(f"  {end(edge.source, edge.output, False)} -> {end(edge.target, edge.input, True)} [{style}];")
    return "\n".join([*lines, "}", ""])


def to_mermaid(sheet: Sheet, types: bool) -> str:
    names, paints = _names(sheet), paints_for(sheet)

    def text(words: str) -> str:
        """Mermaid reads HTML, Markdown and mathematics in labels, so all punctuation but the plainest is coded."""
        padded = f" {printable(words)} "
        marked = zip(padded[1:], padded, padded[2:], strict=False)
        return "".join(
            c if c.isalnum() or c in " ,.()" or not c.isascii() or (c == "_" and (a + b).isalnum()) else f"#{ord(c)};"
            for c, a, b in marked
        )

    def node(item: Item) -> str:
        loose = [port for port in item.inputs if (port, True) in item.loose]
        label = "<br/>".join(map(text, _lines(item) + [f"open input {port}" for port in loose]))
        return names[id(item)] + (f'["{label}"]' if item.part else f'(["{label}"])')

    lines = ["flowchart LR", *_nested(sheet, node, lambda i: f'subgraph {names[id(i)]} ["{text(i.name)}"]', "end")]
    for edge in _edges(sheet):
        label = text(f"{edge.output} → {edge.input}")
        if types and (kind := describe_type(edge.net.type)):
            label += f"<br/>{text(kind)}"
        arrow = "==>" if edge.net.type.size > 1 else "-->"
        lines.append(f'  {names[id(edge.source)]} {arrow}|"{label}"| {names[id(edge.target)]}')
    for item in _leaves(sheet):
        lines.append(
            f"  style {names[id(item)]} fill:{paints[item.rate].fill},stroke:{paints[item.rate].line},color:#000"
        )
    return "\n".join([*lines, ""])
