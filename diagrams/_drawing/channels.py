"""The vertical runs of wire between two columns, and their order from left to right."""

from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from .grid import Pin
from .heights import Heights

_OVERLAP = 1e6


@dataclass(eq=False)
class Track:
    """A vertical run, with the rows at which wires leave it to the left and to the right."""

    net: int
    pins: list[Pin]
    rows: tuple[list[float], list[float]]
    bridge: float | None = None
    """For each half of a net that had to be split, the row that joins the two."""
    top: float = field(init=False)
    bottom: float = field(init=False)

    def __post_init__(self) -> None:
        rows = self.rows[0] + self.rows[1] + ([] if self.bridge is None else [self.bridge])
        self.top, self.bottom = min(rows), max(rows)


def find_tracks(heights: Heights, columns: int) -> tuple[list[list[Track]], float]:
    """The tracks of each channel from left to right, and the number of crossings. Straight wires come last."""
    channels: list[list[Track]] = [[] for _ in range(columns + 1)]
    for joint in heights.joints:
        left, right = ([float(heights.of(pin)) for pin in joint.pins if pin.wall == wall] for wall in (0, 1))
        channels[joint.channel].append(Track(joint.net, joint.pins, (left, right)))
    crossings = 0.0
    for tracks in channels:
        straight = [track for track in tracks if track.top == track.bottom]
        bent, cost = _sort(_untangle([track for track in tracks if track.top < track.bottom], tracks))
        crossings += cost + sum(track.top < wire.top < track.bottom for track in bent for wire in straight)
        tracks[:] = bent + straight
    return channels, crossings


def _needs(tracks: list[Track]) -> nx.DiGraph:
    """Where two nets enter on one row from opposite sides, that from the left must turn off first."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(tracks)))
    from_right = {row: n for n, track in enumerate(tracks) for row in track.rows[1]}
    graph.add_edges_from(
        (n, from_right[row]) for n, track in enumerate(tracks) for row in track.rows[0] if from_right.get(row, n) != n
    )
    graph.add_edges_from((n, n + 1) for n, track in enumerate(tracks) if track.bridge is not None and track.rows[0])
    return graph


def _untangle(tracks: list[Track], everything: list[Track]) -> list[Track]:
    """Split nets in two until no ring of them must each turn off before the next. Gives an order that works."""
    taken = {row for track in everything for side in track.rows for row in side}
    while not nx.is_directed_acyclic_graph(needs := _needs(tracks)):
        whole = tracks.pop(next(a for a, _ in nx.find_cycle(needs) if all(tracks[a].rows)))
        middle = round(whole.top + whole.bottom) // 2
        free = (middle + step / 2 for step in range(-2 * len(taken) - 2, 2 * len(taken) + 3))
        row = min((r for r in free if r not in taken), key=lambda r: (abs(r - middle) + 3 * (r % 1), r))
        taken.add(row)
        tracks.append(Track(whole.net, [pin for pin in whole.pins if pin.wall == 0], (whole.rows[0], []), row))
        tracks.append(Track(whole.net, [pin for pin in whole.pins if pin.wall == 1], ([], whole.rows[1]), row))
    return [tracks[n] for n in nx.topological_sort(needs)]


def _cost(a: Track, b: Track) -> float:
    """Of having a to the left of b."""
    if a.top > b.bottom + 1 or b.top > a.bottom + 1:
        return 0.0
    nearest = min((abs(one - other) for one in a.rows[1] for other in b.rows[0]), default=2)
    if nearest == 0 or (a.net == b.net and a.rows[1]):
        return _OVERLAP
    crossed = sum(b.top <= row <= b.bottom for row in a.rows[1]) + sum(a.top <= row <= a.bottom for row in b.rows[0])
    return crossed + 0.5 * (nearest < 2)


def _sort(tracks: list[Track]) -> tuple[list[Track], float]:
    if len(tracks) < 2:
        return tracks, 0.0
    costs = np.array([[0.0 if a is b else _cost(a, b) for b in tracks] for a in tracks])
    order = list(range(len(tracks)))
    for n in 3 * order:
        order.remove(n)
        passing = np.concatenate([[0], np.cumsum(costs[order, n] - costs[n, order])])
        order.insert(int(np.argmin(passing)), n)
    return [tracks[n] for n in order], float(np.triu(costs[np.ix_(order, order)]).sum())
