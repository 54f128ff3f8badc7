"""What a notebook shows for a result: a few facts, and the sizes of the largest communities."""

import json
from html import escape
from typing import Any

from fluidspark.core.wording import counted

SHOWN = 40
_BAR, _HEIGHT = 12, 70  # pixels


def summary_html(run: dict[str, Any], largest: list[dict[str, int]], tables: list[str]) -> str:
    """It takes its colours from the notebook's text, so it suits a dark theme too."""
    facts = [
        counted(run["vertices"], "vertex", "vertices"),
        counted(run["edges"], "edge"),
        f"modularity {run['modularity']:.3f}",
    ]
    facts += [counted(run["levels"], "level")] if run.get("levels") else []
    facts += [] if run["converged"] else ["not converged"]
    bars = []
    for place, row in enumerate(largest):
        height = max(_HEIGHT * row["size"] / largest[0]["size"], 1)
        bars.append(
            f'<rect x="{place * _BAR}" y="{_HEIGHT - height:.1f}" width="{_BAR - 2}" height="{height:.1f}">'
            f"<title>community {row['community']}: {counted(row['size'], 'vertex', 'vertices')}</title></rect>"
        )
    which = "each community" if len(largest) == run["communities"] else f"the {len(largest)} largest"
    caption = f"Vertices in {which}: from {largest[0]['size']:,} to {largest[-1]['size']:,}"
    lines = [
        f"<b>{counted(run['communities'], 'community', 'communities')}</b> "
        f"by {escape(run['algorithm'])}: {', '.join(facts)}",
        f'<svg role="img" aria-label="{caption}" width="{len(bars) * _BAR}" height="{_HEIGHT}" '
        f'fill="currentColor" opacity="0.6" style="margin-top:.5em">{"".join(bars)}</svg>',
        f"<small>{caption}. Tables: {escape(', '.join(tables))}</small>",
        *(
            f"<small>{escape(note)}</small>"
            for note in json.loads(run["notes"])
            if not note.startswith("read ")
        ),
    ]
    return f"<div>{'<br>'.join(lines)}</div>"
