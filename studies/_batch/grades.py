"""Summaries of a scorecard's runs."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...blocks._base import ParameterError, aligned
from .case_table import CaseTable

ALL = "all"
"""The source of the drives that have every error at once."""

NONE = "none"
"""And of those that have only noise."""


class Grade(NamedTuple):
    """Of a group of runs. The errors are rms values in % of rated speed, and infinite for a lost run."""

    runs: int
    lost: int
    median: float
    percentile_95: float


def distinct_values(table: CaseTable, column: str) -> list[str]:
    return list(dict.fromkeys(table[column].tolist()))


def grade_of(table: CaseTable, test: str | None, source: str) -> Grade:
    """A percentile is the error of a run, the next above where it falls between two."""
    errors = [row["rms_error"] for row in table if row["source"] == source and test in (None, row["test"])]
    if not errors:
        tests, sources = (", ".join(distinct_values(table, column)) for column in ("test", "source"))
        raise ParameterError(
            f"The scorecard has no run of test {test!r} with source {source!r}. Its tests are {tests}. "
            f"Its sources are {sources}."
        )
    median, high = np.percentile(errors, [50, 95], method="higher")
    return Grade(len(errors), int(np.isinf(errors).sum()), float(median), float(high))


def _number(error: float) -> str:
    return "lost" if math.isinf(error) else f"{error:.2f}"


def cell(grade: Grade) -> str:
    """The median, and how many runs were lost if any was."""
    if not grade.lost:
        return _number(grade.median)
    lost = f"{grade.lost}/{grade.runs} lost"
    return lost if math.isinf(grade.median) else f"{_number(grade.median)}, {lost}"


def headline(table: CaseTable, estimator: str) -> str:
    total = grade_of(table, None, ALL)
    return f"{estimator} loses {total.lost} of {total.runs} drives ({total.lost / total.runs:.1%})"


def summary(table: CaseTable, estimator: str) -> str:
    tests = distinct_values(table, "test")
    by_test: list[dict[str, Any]] = []
    for test in [*tests, None]:
        grade = grade_of(table, test, ALL)
        errors = {"median": _number(grade.median), "95th percentile": _number(grade.percentile_95)}
        by_test.append({"test": test or "every test", "runs": grade.runs, "lost": grade.lost, **errors})
    lines = [
        f"{headline(table, estimator)}. Errors are of the speed, rms, in % of rated speed; lost runs count.",
        "",
        "All errors at once:",
        aligned(list(by_test[0]), by_test),
    ]
    if alone := [source for source in distinct_values(table, "source") if source != ALL]:
        rows = [{"source": each, **{test: cell(grade_of(table, test, each)) for test in tests}} for each in alone]
        lines += ["", "Noise and one source of error at a time, the median:", aligned(["source", *tests], rows)]
    if np.all(table["Rr"] == 1):
        lines += ["", "Rr is exact here. Unless it is learnt, an Rr that is 20% off adds 20% of the slip."]
    return "\n".join(lines)
