"""The numbers as JSON, and one HTML page that needs no other file."""

import base64
import json
from collections.abc import Mapping
from dataclasses import asdict
from html import escape
from importlib.metadata import version
from pathlib import Path

from ...blocks._base import for_json, write_text
from .claims import VERDICTS, Reproduction, Rows, titled_tables

FORMAT = 1

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
table { border-collapse: collapse; margin: 1rem 0; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { border-bottom: 1px solid #ddd; padding: .3rem .6rem; text-align: left; vertical-align: top }
td { white-space: pre-line } h2 { margin-top: 3rem } figure { margin: 2rem 0 } img { max-width: 100% }
.v0 { background: #d9f0e6 } .v1 { background: #fcefcf } .v2 { background: #f9ded0 }
"""
_PREFACE = (
    "“As printed” is a simulation of the paper's own setup, with its misprints corrected and its gaps filled. The "
    "same measure follows for each change that was tried, and ✓ marks the first that meets the criterion. "
    "The criteria are ours. A figure measured on hardware may "
    "differ for reasons that no simulation shows."
)


def write_report(found: Mapping[str, Reproduction], folder: Path) -> None:
    papers = {name: asdict(paper) for name, paper in found.items()}
    data = {"format": FORMAT, "driveblocks": version("driveblocks"), "papers": for_json(papers)}
    write_text(folder / "results.json", json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
    counts = [[name, *(str(n) for n in count_verdicts(paper).values())] for name, paper in found.items()]
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>The papers, reproduced</title><style>{_STYLE}</style></head><body>",
        f"<h1>The papers, reproduced by driveblocks {escape(version('driveblocks'))}</h1><p>{escape(_PREFACE)}</p>",
        _table([["Paper", *VERDICTS], *counts]),
    ]
    for name, paper in found.items():
        parts.append(f'<h2 id="{name}">{name}</h2><p>{escape(paper.citation)}</p>')
        parts += [f"<h3>{escape(title)}</h3>{_table(rows)}" for title, rows in titled_tables(paper)]
        for file, caption in paper.figures.items():
            picture = base64.b64encode((folder / file).read_bytes()).decode()
            parts.append(
                f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{picture}">'
                f"<figcaption>{escape(caption)}</figcaption></figure>"
            )
    write_text(folder / "report.html", "\n".join([*parts, "</body></html>\n"]))


def count_verdicts(paper: Reproduction) -> dict[str, int]:
    return {verdict: sum(claim.verdict == verdict for claim in paper.claims) for verdict in VERDICTS}


def _table(rows: Rows) -> str:
    shades: dict[str, str] = {verdict: f' class="v{n}"' for n, verdict in enumerate(VERDICTS)}
    lines = [
        "".join(f"<{tag}{shades.get(cell, '')}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th"] + ["td"] * (len(rows) - 1), strict=True)
    ]
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"
