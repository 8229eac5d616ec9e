"""Time `driveblocks reproduce`, and check the verdicts on the papers' pages; --write renews the pages' tables."""

import argparse
import re
import sys
import tempfile
import time
from pathlib import Path

from driveblocks import studies
from driveblocks.studies._papers.claims import titled_tables

PAGES = Path(__file__).parents[1] / "docs" / "papers"
GENERATED = re.compile(r"(?<=<!-- generated -->\n).*(?=<!-- end -->)", re.DOTALL)
TARGET = 120  # s


def markdown(rows):
    lines = [f"| {' | '.join(row)} |".replace("\n", "<br>") for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]]) + "\n"


def verdicts(text):
    """With the tables' titles, which may hold a count. Those on cost are left out, since they vary by computer."""
    titles = {(line,) for line in text.splitlines() if line.startswith("**")}
    rows = (line.strip("| ").split(" | ") for line in text.splitlines() if "reproduced |" in line or "change |" in line)
    return titles | {(row[0], row[1], row[-1]) for row in rows if "Cost" not in row[1]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    write, stale = parser.parse_args().write, False
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        found = studies.reproduce(out=folder)
    print(
        f"all four papers: {time.perf_counter() - began:.0f} s ({time.process_time():.0f} s of CPU); target {TARGET} s"
    )
    for name, paper in found.items():
        parts = [f"**{title}**\n\n{markdown(rows)}" for title, rows in titled_tables(paper)]
        tables = "\n" + "\n".join(parts) + "\n"
        page = PAGES / f"{name}.md"
        text = page.read_text(encoding="utf-8")
        start, end = GENERATED.search(text).span()
        if write:
            page.write_text(text[:start] + tables + text[end:], encoding="utf-8", newline="\n")
        elif differing := verdicts(tables) ^ verdicts(text[start:end]):
            print(f"{page.name} differs in:", *sorted(differing), sep="\n  ")
            stale = True
    return stale


if __name__ == "__main__":
    sys.exit(main())
