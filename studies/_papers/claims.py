"""A paper's claims, and the rules that judge them."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

Numbers: TypeAlias = tuple[float, ...]
Verdict: TypeAlias = Literal["reproduced", "reproduced with a stated change", "not reproduced"]
VERDICTS: tuple[Verdict, ...] = ("reproduced", "reproduced with a stated change", "not reproduced")


def numbers(values: Any) -> Numbers:
    return tuple(map(float, np.ravel(values)))


def show(values: Any) -> str:
    """Three digits of each number, and more of one just below or above 1."""
    if isinstance(values, str):
        return values

    def one(value: float) -> str:
        digits = 5 if 0 < abs(value - 1) < 0.005 else 4 if 1000 <= abs(value) < 1e4 else 3
        return f"{value + 0.0:.{digits}g}" if math.isfinite(value) else "∞" if value > 0 else "undefined"

    return " / ".join(map(one, numbers(values)))


class Rule(NamedTuple):
    """What our numbers must do, in words and as a test. Not-a-number passes none."""

    text: str
    test: Callable[[Numbers], Any]

    def __and__(self, other: "Rule") -> "Rule":
        return Rule(f"{self.text}; {other.text}", lambda ours: np.all(self.test(ours)) and np.all(other.test(ours)))


def below(limit: float) -> Rule:
    return Rule(f"size below {limit:g}", lambda ours: np.abs(ours) < limit)


def above(limit: float) -> Rule:
    return Rule(f"above {limit:g}", lambda ours: np.greater(ours, limit))


def near(paper: Any, share: float) -> Rule:
    text = f"within {100 * share:g}%" if share else "equal"
    return Rule(text, lambda ours: abs(np.subtract(ours, paper)) <= share * np.abs(paper))


def within_factor(paper: Any, factor: float) -> Rule:
    def test(ours: Numbers) -> Any:
        return (np.divide(ours, paper) <= factor) & (np.divide(ours, paper) >= 1 / factor)

    return Rule(f"within a factor of {factor:g}", test)


def falling(share: float) -> Rule:
    text = f"each {f'at least {100 * share:g}% ' if share else ''}below the one before"
    return Rule(text, lambda ours: [math.isfinite(a) and b < (1 - share) * a for a, b in itertools.pairwise(ours)])


@dataclass(frozen=True)
class Claim:
    """What the paper says at `source`, beside what we measure.

    `ours` is the paper's own setup, with only its misprints corrected. `changed` has the same measure after each
    stated change. The `verdict` follows from whether they meet the `criterion`, and `change` names the first that does.
    """

    source: str
    statement: str
    paper: Numbers | str
    criterion: str
    ours: Numbers
    changed: Mapping[str, Numbers]
    verdict: Verdict
    change: str | None


def judge(
    source: str, statement: str, paper: Any, rule: Rule, ours: Any, changed: Mapping[str, Any] | None = None
) -> Claim:
    tried = {change: numbers(values) for change, values in (changed or {}).items()}
    holds = bool(np.all(rule.test(numbers(ours))))
    change = None if holds else next((name for name, values in tried.items() if np.all(rule.test(values))), None)
    printed = paper if isinstance(paper, str) else numbers(paper)
    verdict = VERDICTS[0 if holds else 1 if change else 2]
    return Claim(source, statement, printed, rule.text, numbers(ours), tried, verdict, change)


@dataclass
class Reproduction:
    """One paper's `claims`, its further `tables` as {title: {row: {column: number}}}, and its figures' captions."""

    citation: str
    claims: list[Claim] = field(default_factory=list)
    tables: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict)
    figures: dict[str, str] = field(default_factory=dict)


def claim_rows(claims: Sequence[Claim]) -> list[list[str]]:
    """A heading and a row of text for each claim. A change is shown only where it was needed."""
    rows = [["Source", "Claim", "Paper", "Criterion", "Ours", "Verdict"]]
    for claim in claims:
        ours = [show(claim.ours)]
        for change, values in claim.changed.items() if claim.verdict != VERDICTS[0] else ():
            ours.append(f"{change}: {show(values)}")
            if change == claim.change:
                break
        rows.append([claim.source, claim.statement, show(claim.paper), claim.criterion, "\n".join(ours), claim.verdict])
    return rows


def table_rows(table: Mapping[str, Mapping[str, float]]) -> list[list[str]]:
    columns = list(dict.fromkeys(column for row in table.values() for column in row))
    return [["", *columns], *([name, *(show(row.get(c, "")) for c in columns)] for name, row in table.items())]
