"""Positions from wishes about their differences, by linear programming."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array


class Spacing:
    """Unknown positions, none below zero, known by number. Whole gaps and offsets give whole positions."""

    def __init__(self, count: int) -> None:
        self._costs = [0.0] * count
        self._fixed: dict[int, float] = {}
        self._entries: list[tuple[int, int, float]] = []
        self._limits: list[float] = []

    def add(self, cost: float = 0.0, at: float | None = None) -> int:
        """One more position."""
        self._costs.append(cost)
        if at is not None:
            self.fix(len(self._costs) - 1, at)
        return len(self._costs) - 1

    def fix(self, a: int, at: float) -> None:
        self._fixed[a] = at

    def push(self, a: int, cost: float) -> None:
        """Charge for each unit of a position."""
        self._costs[a] += cost

    def apart(self, a: int, b: int, gap: float, fine: float | None = None) -> None:
        """Keep b at least `gap` beyond a: strictly, or else at a `fine` for each unit short."""
        row = len(self._limits)
        self._entries += [(row, a, 1.0), (row, b, -1.0)]
        if fine is not None:
            self._entries.append((row, self.add(fine), -1.0))
        self._limits.append(-gap)

    def tie(self, a: int, b: int, offset: float = 0.0, fine: float | None = None) -> None:
        """Keep b exactly `offset` beyond a: strictly, or else at a `fine` for each unit off."""
        self.apart(a, b, offset, fine)
        self.apart(b, a, -offset, fine)

    def solve(self) -> list[float]:
        if not self._limits:
            return [self._fixed.get(a, 0.0) for a in range(len(self._costs))]
        rows, columns, values = zip(*self._entries, strict=True)
        matrix = coo_array((values, (rows, columns)), shape=(len(self._limits), len(self._costs)))
        bounds = np.tile([0.0, np.inf], (len(self._costs), 1))
        for a, at in self._fixed.items():
            bounds[a] = at
        found = linprog(self._costs, matrix, self._limits, bounds=bounds, method="highs-ds")
        if not found.success:
            raise RuntimeError(f"The layout has no solution: {found.message}")
        return [round(float(value), 3) for value in found.x]
