"""The verdicts, the report and the command."""

import json
import math
import re
from pathlib import Path

import pytest

from driveblocks import studies
from driveblocks._cli import main
from driveblocks.studies._papers.claims import (
    Reproduction,
    above,
    below,
    falling,
    judge,
    near,
    titled_tables,
    within_factor,
)
from driveblocks.studies._papers.report import write_report

DOCS = Path(__file__).parents[2] / "docs" / "papers"


def documented(paper):
    """The statements and verdicts in a paper's page."""
    rows = (line.strip("| ").split(" | ") for line in (DOCS / f"{paper}.md").read_text(encoding="utf-8").splitlines())
    return [(row[1], row[-1]) for row in rows if len(row) == 7 and "reproduced" in row[-1]]


@pytest.mark.parametrize(
    ("rule", "passes", "fails"),
    [
        (below(1), [0.5, -0.5], [0.5, -2]),
        (above(1), [2], [2, 1]),
        (near([10, -20], 0.1), [10.9, -18.5], [10, 20]),
        (within_factor([10, 1], 2), [5, 2], [4.9, 1]),
        (falling(0.1), [10, 8.9, 1], [10, 9.5, 1]),
        (falling(0), [2, 1], [math.inf, 1]),
        (below(5) & falling(0), [4, 3], [6, 3]),
    ],
)
def test_the_verdict_follows_from_the_numbers(rule, passes, fails):
    assert judge("", "", "", rule, passes, {"a": fails}).verdict == "reproduced"
    changed = judge("", "", "", rule, fails, {"a": fails, "b": passes})
    assert (changed.verdict, changed.change) == ("reproduced with a stated change", "b")
    assert judge("", "", "", rule, [math.nan] * len(fails), {"a": fails}).verdict == "not reproduced"


def test_a_series_of_claims_has_a_table_with_a_column_for_each_change():
    series = [judge("Fig. 1", f"Peak: test {n}", 1, below(2), n, {"a": 9, "b": 0.5}) for n in (1, 2, 3)]
    single = judge("Fig. 2", "Peak: alone", "small", below(1), 5, {"a": 0, "b": 7})
    (title, rows), (_, others) = titled_tables(Reproduction("", [*series, single]))
    assert title == "Peak. Criterion: size below 2"
    assert rows[0][3:6] == ["As printed", "With a", "With b"]
    assert rows[3] == ["Fig. 1", "test 3", "1", "3", "9", "0.5\xa0✓", "reproduced with a stated change"]
    assert others[1:] == [["Fig. 2", "Peak: alone", "small", "size below 1", "5", "a: 0\xa0✓", single.verdict]]


def test_the_command_writes_figures_numbers_and_a_report(tmp_path, capsys):
    out = tmp_path / "new folder" / "é"
    assert main(["reproduce", "verghese", "--out", str(out)]) == 0
    data = json.loads((out / "results.json").read_text(encoding="utf-8"))
    paper, page = data["papers"]["verghese"], (out / "report.html").read_text(encoding="utf-8")
    assert data["format"] == 1
    assert [(claim["statement"], claim["verdict"]) for claim in paper["claims"]] == documented("verghese")
    assert sorted(paper["figures"]) == sorted(path.name for path in out.glob("*.png"))
    assert re.findall(r'(?:src|href)="(.{15})', page) == ["data:image/png;"] * 5
    assert "16 reproduced, 0 reproduced with a stated change, 1 not reproduced" in capsys.readouterr().out


def test_the_rotor_resistance_page_has_the_verdicts_of_today():
    claims = studies.reproduce("rotor-resistance")["rotor-resistance"].claims
    found = [(claim.statement, claim.verdict) for claim in claims]
    assert [row for row in found if "Cost" not in row[0]] == [
        r for r in documented("rotor-resistance") if "Cost" not in r[0]
    ]


def test_text_stays_text_and_json_stays_strict(tmp_path):
    write_report({"x": Reproduction("<b>", [judge("<i>", "a & b", "<", below(1), math.inf)])}, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "<i>" not in page and "a &amp; b" in page
    assert json.loads((tmp_path / "results.json").read_bytes())["papers"]["x"]["claims"][0]["ours"] == [None]


def test_bad_arguments_are_refused_before_any_work(tmp_path, capsys):
    assert main(["reproduce", "alogne", "--out", str(tmp_path / "a")]) == 1
    assert "Did you mean 'alonge'" in capsys.readouterr().err and not (tmp_path / "a").exists()
    (tmp_path / "file").write_text("kept")
    assert main(["reproduce", "--out", str(tmp_path / "file")]) == 1
    assert "Cannot write into" in capsys.readouterr().err and (tmp_path / "file").read_text() == "kept"
