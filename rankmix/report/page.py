"""The analysis as one HTML page, which holds its own figures and data."""

import base64
import gzip
import hashlib
import io
import re
import warnings
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd

from rankmix import __version__, plots
from rankmix.data.measures.description import MAX_PAIR_ITEMS
from rankmix.data.text import counted
from rankmix.io.csv_output import csv_text
from rankmix.plots import canvas
from rankmix.plots.evidence import loss_curve
from rankmix.plots.naming import percent
from rankmix.report import findings
from rankmix.report.analysis import Analysis

_LISTED_ITEMS = 50
_KINDS = {
    "full": "rank every item",
    "top_k": "rank only their first choices",
    "gapped": "leave gaps in their ranks",
    "subset": "rank only some of the items",
    "tied": "tie some items",
    "empty": "rank nothing, and are not counted",
}


def render(
    analysis: Analysis, *, title: str, cautions: Sequence[str], respell: Callable[[str], str] = str
) -> str:
    """The page. `respell` puts the reader's notes into the words of the caller's own options."""
    files = resources.files(__package__)
    script = files.joinpath("download.js").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": counted, "percent": percent, "model": findings.model_name}
    with canvas.offscreen(), matplotlib.rc_context(), warnings.catch_warnings():
        # The page looks the same whatever the user's style, and the browser's fonts draw its text.
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "rankmix"})
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        questions = [_question(analysis, name, respell) for name in analysis.questions]
        figures = _group_figures(analysis)
    return environment.from_string(files.joinpath("page.html").read_text("utf-8")).render(
        title=title,
        version=__version__,
        analysis=analysis,
        judges=analysis.judges.sum(),
        questions=questions,
        figures=figures,
        said={
            "groups": findings.groups(analysis),
            "preferences": findings.preferences(analysis),
            "separation": findings.separation(analysis),
            "people": findings.people(analysis),
        },
        colors=canvas.COLORS,
        level=findings.LEVEL,
        cautions=[text[:1].upper() + text[1:].rstrip(".") + "." for text in dict.fromkeys(cautions)],
        memberships=_base64(gzip.compress(csv_text(_memberships(analysis)).encode(), 6, mtime=0)),
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
    )


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _image(ax: Any) -> dict[str, Any]:
    buffer = io.StringIO()
    ax.figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    width, height = np.rint(ax.figure.get_size_inches() * 105).astype(int)
    svg = re.sub(r"<!DOCTYPE[^>]*>", "", buffer.getvalue(), count=1)
    return {"source": "data:image/svg+xml;base64," + _base64(svg.encode()), "width": width, "height": height}


def _places(ranks: np.ndarray) -> np.ndarray:
    return np.argsort(ranks, kind="stable")[:_LISTED_ITEMS]


def _question(analysis: Analysis, name: str, respell: Callable[[str], str]) -> dict[str, Any]:
    data, found = analysis.questions[name], analysis.consensus[name]
    described, answers = data.describe(), findings.answers(analysis).get(name)
    figures = {"ranks": plots.rank_heatmap(data)}
    if data.n_items <= MAX_PAIR_ITEMS:
        figures["pairs"] = plots.pair_heatmap(data)
    if answers is not None and analysis.best.k > 1:
        own = {"data": data} if analysis.comparison is None else {"question": name}
        figures["group_ranks"] = plots.group_ranks(analysis.best, **own)
    if name in analysis.goodness:
        figures["first_choices"] = plots.goodness_of_fit(analysis.goodness[name])
        figures["worst_pairs"] = plots.goodness_of_fit(analysis.goodness[name], check="pairs")
    return {
        "name": name,
        "described": described,
        "notes": [respell(note) for note in described.notes],
        "kinds": [(_KINDS[kind], count) for kind, count in described.kinds.items() if count],
        "consensus": found,
        "places": _places(found.ranks),
        "uniformity": analysis.uniformity.get(name),
        "answers": answers,
        "centers": [] if answers is None else [(center, _places(center)) for center in answers.centers],
        "agreement": None if answers is None else findings.group_agreement(analysis, name),
        "goodness": analysis.goodness.get(name),
        "said": {
            "consensus": findings.consensus(analysis, name),
            "fit": findings.fit(analysis, name) if name in analysis.goodness else None,
        },
        "figures": {key: _image(ax) for key, ax in figures.items()},
    }


def _group_figures(analysis: Analysis) -> dict[str, Any]:
    figures = {}
    if analysis.comparison is not None and len(analysis.comparison.table) > 1:
        figures["choice"] = plots.comparison(analysis.comparison)
    if analysis.losses is not None and len(analysis.losses) > 2:
        figures["choice"] = loss_curve(analysis.losses, "Loss of k-o'-means")
    if analysis.comparison is not None and analysis.best.k > 1:
        figures["memberships"] = plots.memberships(analysis.best)
    if analysis.profile is not None:
        figures["profile"] = plots.profile(analysis.profile)
    return {key: _image(ax) for key, ax in figures.items()}


def _memberships(analysis: Analysis) -> pd.DataFrame:
    """A row for each input row. One without a judge who ranks anything has no group."""
    table = analysis.best.to_frame().round(4)
    table = table.rename(columns={table.columns[1]: "group"}).astype({"group": "Int64"})
    table.loc[analysis.judges == 0, table.columns[1:]] = None
    table.insert(1, "judges", analysis.judges)
    return table
