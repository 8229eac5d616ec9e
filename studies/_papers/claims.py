"""A paper's claims, and the rules that judge them."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

Numbers: TypeAlias = tuple[float, ...]
Rows: TypeAlias = list[list[str]]
Verdict: TypeAlias = Literal["reproduced", "reproduced with a stated change", "not reproduced"]
VERDICTS: tuple[Verdict, ...] = ("reproduced", "reproduced with a stated change", "not reproduced")
_MOST_ON_A_LINE = 3  # numbers; a longer list may wrap
_MET = "\N{NO-BREAK SPACE}✓"  # marks the change that met the criterion
_LEAST_SERIES = 3  # claims; fewer are not worth a table of their own


def numbers(values: Any) -> Numbers:
    return tuple(map(float, np.ravel(values)))


def show(values: Any) -> str:
    """Three digits of each number, and more of one just below or above 1."""
    if isinstance(values, str):
        return values

    def one(value: float) -> str:
        if not math.isfinite(value):
            return "∞" if value > 0 else "undefined"
        if 0 < abs(value - 1) < 0.005:
            return f"{value:.5g}"
        digits = 4 if 1000 <= abs(value) < 1e4 else 3  # so that thousands need no exponent
        return f"{value + 0.0:.{digits}g}"  # adding zero drops the sign of -0

    texts = [one(value) for value in numbers(values)]
    slash = "\N{NO-BREAK SPACE}/\N{NO-BREAK SPACE}" if len(texts) <= _MOST_ON_A_LINE else " / "
    return slash.join(texts)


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
    text = f"each at least {100 * share:g}% below the one before" if share else "each below the one before"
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
    verdict: Verdict = "reproduced"
    change = None
    if not np.all(rule.test(numbers(ours))):
        change = next((name for name, values in tried.items() if np.all(rule.test(values))), None)
        verdict = "reproduced with a stated change" if change else "not reproduced"
    printed = paper if isinstance(paper, str) else numbers(paper)
    return Claim(source, statement, printed, rule.text, numbers(ours), tried, verdict, change)


@dataclass
class Reproduction:
    """One paper's `claims`, its further `tables` as {title: {row: {column: number}}}, and its figures' captions."""

    citation: str
    claims: list[Claim] = field(default_factory=list)
    tables: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict)
    figures: dict[str, str] = field(default_factory=dict)


def titled_tables(paper: Reproduction) -> list[tuple[str, Rows]]:
    """All of a paper's results as text: its claims, and then its further tables."""
    return _claim_tables(paper.claims) + [(title, _table_rows(table)) for title, table in paper.tables.items()]


def _claim_tables(claims: Sequence[Claim]) -> list[tuple[str, Rows]]:
    """The claims as titled tables of text, each with its heading row.

    A series of claims that differ only after the colon of their statements has a table to itself.
    """
    tables = []
    single: list[Claim] = []
    for (measure, criterion), found in itertools.groupby(claims, lambda c: (c.statement.split(": ")[0], c.criterion)):
        series = list(found)
        if len(series) >= _LEAST_SERIES:
            tables.append((f"{measure}. Criterion: {criterion}", _series_rows(series)))
        else:
            single += series
    if single:
        tables.append(("Other claims" if tables else "Claims", _single_rows(single)))
    return tables


def _changed(claim: Claim, change: str) -> str:
    return show(claim.changed.get(change, "")) + (_MET if change == claim.change else "")


def _series_rows(claims: Sequence[Claim]) -> Rows:
    """A column for each change."""
    changes = list(dict.fromkeys(change for claim in claims for change in claim.changed))
    rows = [["Source", "Test", "Paper", "As printed", *(f"With {change}" for change in changes), "Verdict"]]
    for claim in claims:
        test = claim.statement.partition(": ")[2]
        changed = [_changed(claim, change) for change in changes]
        rows.append([claim.source, test, show(claim.paper), show(claim.ours), *changed, claim.verdict])
    return rows


def _single_rows(claims: Sequence[Claim]) -> Rows:
    """Changes are shown only where they were needed, up to the first that meets the criterion."""
    rows = [["Source", "Claim", "Paper", "Criterion", "As printed", "With a change", "Verdict"]]
    for claim in claims:
        tried = []
        for change in claim.changed if claim.verdict != VERDICTS[0] else ():
            tried.append(f"{change}: {_changed(claim, change)}")
            if change == claim.change:
                break
        measured = [show(claim.ours), "\n".join(tried)]
        rows.append([claim.source, claim.statement, show(claim.paper), claim.criterion, *measured, claim.verdict])
    return rows


def _table_rows(table: Mapping[str, Mapping[str, float]]) -> Rows:
    columns = list(dict.fromkeys(column for row in table.values() for column in row))
    return [["", *columns], *([name, *(show(row.get(c, "")) for c in columns)] for name, row in table.items())]
