"""The analysis as one HTML page, which holds its own figures and data."""

import base64
import gzip
import hashlib
import io
import re
import warnings
from collections.abc import Callable, Sequence
from importlib import resources
from typing import NamedTuple

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from jaxtyping import Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rankmix import __version__, plots
from rankmix.data.covariates import judge_columns
from rankmix.data.measures.description import MAX_PAIR_ITEMS, Description
from rankmix.data.text import counted
from rankmix.evaluation.cca_selection import LEAST_ELBOW_POINTS
from rankmix.io.csv_output import csv_text
from rankmix.plots import canvas
from rankmix.plots.evidence import loss_curve
from rankmix.plots.naming import percent
from rankmix.report import findings
from rankmix.report.analysis import Analysis

_LISTED_ITEMS = 50  # of a ranking, from the top
_PIXELS_PER_INCH = 105  # of a figure on the page
_MEMBERSHIP_DECIMALS = 4
_GZIP_LEVEL = 6  # zlib's usual balance of size and time
_KINDS = {
    "full": "rank every item",
    "top_k": "rank only their first choices",
    "gapped": "leave gaps in their ranks",
    "subset": "rank only some of the items",
    "tied": "tie some items",
    "empty": "rank nothing, and are not counted",
}
_SUBJECTS = {"rankings": "Rankings", "pairs": "Paired comparisons", "choices": "Choices"}
_HEATMAPS = {
    "rankings": "The percentage of the {units} that gave each item each rank.",
    "pairs": "The percentage of its pairs that each item won, drew and lost.",
    "choices": "The percentage of its showings in which each item was picked, or passed over.",
}


class _Image(NamedTuple):
    source: str  # a data URL
    width: int
    height: int


def render(
    analysis: Analysis, *, title: str, cautions: Sequence[str], respell: Callable[[str], str] = str
) -> str:
    """The page. `respell` puts the reader's notes into the words of the caller's own options."""
    kinds = {data.kind for data in analysis.questions.values()}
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
        judges=_judges_text(analysis),
        subject=_SUBJECTS[kinds.pop()] if len(kinds) == 1 else "Answers",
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
        cautions=[_as_sentence(text) for text in dict.fromkeys(cautions)],
        memberships=_packed_csv(_memberships(analysis)),
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
    )


def _judges_text(analysis: Analysis) -> str:
    judges = analysis.judges
    has_weight = judges.weights[judges.of_row] > 0
    n_answers = max(int(data.internal_judge_counts @ has_weight) for data in analysis.questions.values())
    text = counted(judges.n_with_weight, "judge")
    if judges.give_several_rows:
        text += f" with {counted(n_answers, 'answer')}"
    elif all(data.kind != "rankings" for data in analysis.questions.values()):
        text = counted(n_answers, "answer")
    if judges.weigh_unequally:
        text += f", under survey weights that make them count as {judges.n_effective:,.1f}"
    return text


def _as_sentence(text: str) -> str:
    return text[:1].upper() + text[1:].rstrip(".") + "."


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _packed_csv(table: pd.DataFrame) -> str:
    """The table as download.js unpacks it. It carries no time, so the same data give the same page."""
    return _base64(gzip.compress(csv_text(table).encode(), _GZIP_LEVEL, mtime=0))


def _image(ax: Axes) -> _Image:
    """The whole figure of the axes, as an SVG to embed."""
    figure = ax.figure
    assert isinstance(figure, Figure)
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    width, height = np.rint(figure.get_size_inches() * _PIXELS_PER_INCH).astype(int)
    svg = re.sub(r"<!DOCTYPE[^>]*>", "", buffer.getvalue(), count=1)
    return _Image("data:image/svg+xml;base64," + _base64(svg.encode()), width, height)


def _top_items(ranks: Int[np.ndarray, " items"]) -> Int[np.ndarray, " listed"]:
    return np.argsort(ranks, kind="stable")[:_LISTED_ITEMS]


def _question(analysis: Analysis, name: str, respell: Callable[[str], str]) -> dict[str, object]:
    """What page.html shows of one question."""
    median = analysis.consensus[name]
    data = analysis.questions[name]
    described = data.describe()
    units = findings.units(data)
    answers = findings.answers(analysis).get(name)
    return {
        "name": name,
        "described": described,
        "notes": [respell(note) for note in described.notes],
        "units": units,
        "kinds": _kinds_of_row(described, units),
        "item_columns": _item_columns(described),
        "heatmap": _HEATMAPS[data.kind].format(units=units),
        "checks": findings.check_names(data.kind),
        "consensus": median,
        "places": _top_items(median.ranks),
        "uniformity": analysis.uniformity.get(name),
        "answers": answers,
        "centers": [] if answers is None else [(center, _top_items(center)) for center in answers.centers],
        "agreement": None if answers is None else findings.group_agreement(analysis, name),
        "goodness": analysis.goodness.get(name),
        "said": {
            "consensus": findings.consensus(analysis, name),
            "fit": findings.fit(analysis, name) if name in analysis.goodness else None,
        },
        "figures": _question_figures(analysis, name),
    }


def _kinds_of_row(described: Description, units: str) -> dict[str, int]:
    counts = {"Draws": described.n_draws, "Left blank, and not counted": described.kinds["empty"]}
    if described.kind == "rankings":
        subject = "Judges who" if units == "judges" else "Answers that"
        counts = {f"{subject} {_KINDS[kind]}": count for kind, count in described.kinds.items()}
    return {text: count for text, count in counts.items() if count}


def _item_columns(described: Description) -> dict[str, list[str]]:
    """The figures beside each item of the consensus, by heading."""
    shown = described.times_ranked
    if described.kind == "rankings":
        return {
            "First choices": [percent(share) for share in described.first_choices / described.total_weight],
            "Ranked by": [percent(share) for share in shown / described.total_weight],
            "Mean rank given": ["" if np.isnan(rank) else f"{rank:.2f}" for rank in described.mean_ranks],
        }
    if described.kind == "pairs":
        total = "Pairs"
        parts = {"Won": described.wins, "Drawn": described.draws, "Lost": described.losses}
    else:
        total = "Shown"
        parts = {"Best": described.best, "Worst": described.worst}
    columns = {total: [f"{times:,.0f}" for times in shown]}
    for heading, part in parts.items():
        if part is not None and part.any():
            columns[heading] = [
                percent(n / times) if times else "" for n, times in zip(part, shown, strict=True)
            ]
    return columns


def _question_figures(analysis: Analysis, name: str) -> dict[str, _Image]:
    data = analysis.questions[name]
    figures = {"ranks": plots.rank_heatmap(data)}
    if data.n_items <= MAX_PAIR_ITEMS:
        figures["pairs"] = plots.pair_heatmap(data)
    if name in analysis.grouped and analysis.best.k > 1:
        if analysis.comparison is None:  # k-o'-means does not keep its data
            figures["group_ranks"] = plots.group_ranks(analysis.best, data=data)
        else:
            figures["group_ranks"] = plots.group_ranks(analysis.best, question=name)
    if name in analysis.goodness:
        figures["first_choices"] = plots.goodness_of_fit(analysis.goodness[name])
        figures["worst_pairs"] = plots.goodness_of_fit(analysis.goodness[name], check="pairs")
    return {key: _image(ax) for key, ax in figures.items()}


def _group_figures(analysis: Analysis) -> dict[str, _Image]:
    """The figures that belong to no one question."""
    figures = {}
    if analysis.comparison is not None and len(analysis.comparison.table) > 1:
        figures["choice"] = plots.comparison(analysis.comparison)
    if analysis.losses is not None and len(analysis.losses) >= LEAST_ELBOW_POINTS:
        figures["choice"] = loss_curve(analysis.losses, "Loss of k-o'-means")
    if analysis.comparison is not None and analysis.best.k > 1:
        figures["memberships"] = plots.memberships(analysis.best)
    if analysis.profile is not None:
        figures["profile"] = plots.profile(analysis.profile)
    return {key: _image(ax) for key, ax in figures.items()}


def _memberships(analysis: Analysis) -> pd.DataFrame:
    """A row for each input row. One without a judge who ranks anything has no group."""
    table = analysis.best.to_frame().round(_MEMBERSHIP_DECIMALS)
    table = table.rename(columns={table.columns[1]: "group"}).astype({"group": "Int64"})
    counts = analysis.judges.counts[analysis.judges.of_row]
    table.loc[counts == 0, table.columns[1:]] = None
    table.insert(1, "judges", counts)
    return table.assign(**judge_columns(analysis.questions))
