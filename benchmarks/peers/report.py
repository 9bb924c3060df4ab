"""A job's row in the table, and whether it meets its target."""

from typing import NamedTuple

from benchmarks.peers.running import Run
from benchmarks.peers.scores import Score

COLUMNS = (
    "Job",
    "Peer",
    "Warm, s",
    "Whole process, s",
    "Peak MB",
    "rankmix's score",
    "Peer's score",
    "Ratio, warm",
    "Ratio, whole",
    "Target",
    "Verdict",
)
LEGEND = """\
Pairs of figures are rankmix / peer. Warm is the median of repeated calls in one process; an R call of over
3 s is not repeated. The whole process runs from its start to its first answer, with nothing cached. A ratio
is the peer's time over rankmix's, and for effective sample size (ESS) it compares ESS per second. ">" marks
a side that was stopped, so that the figure is a lower bound."""


class Side(NamedTuple):
    run: Run | None
    score: Score | None
    note: str = ""  # why there is no score


def _number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _figure(side, name):
    return "-" if side.run is None else ">" * (side.score is None) + _number(getattr(side.run, name))


def _ratio(ours, peer, name):
    """None where not even a bound is known, as for a sampler that was stopped."""
    if ours.score is None or peer.run is None or (peer.score is None and ours.score.work != 1):
        return None
    work = 1 if peer.score is None else ours.score.work / peer.score.work
    return work * getattr(peer.run, name) / getattr(ours.run, name)


def _target(job):
    parts = [f"{job.warm}x"] * bool(job.warm) + [f"{job.whole}x whole"] * bool(job.whole)
    return ", ".join(parts + [f"score {job.least_score}"] * bool(job.least_score)) or "score"


def verdict(job, ours, peer):
    """A bound that falls short of the target leaves it open."""
    if ours.score is None:
        return "missed: no answer"
    missed, undecided = [], peer.run is None or (peer.score is None and not job.warm)
    for name in ("warm", "whole"):
        target, ratio = getattr(job, name), _ratio(ours, peer, name)
        if target and (ratio is None or ratio < target):
            undecided = True
            missed += [f"{name} time"] * (peer.score is not None)
    worse = job.compare_scores and peer.score is not None and not ours.score.at_least(peer.score)
    if worse or (job.least_score and ours.score.merits[0] < job.least_score):
        missed.append("score")
    return f"missed: {', '.join(missed)}" if missed else "open" if undecided else "met"


def row(name, job, version, ours, peer):
    ratios = (_ratio(ours, peer, figure) for figure in ("warm", "whole"))
    return (
        name,
        f"{job.peer} {version or ''}".strip(),
        *(f"{_figure(ours, figure)} / {_figure(peer, figure)}" for figure in ("warm", "whole", "megabytes")),
        *(side.note if side.score is None else side.score.text for side in (ours, peer)),
        *("-" if ratio is None else f"{'>' * (peer.score is None)}{_number(ratio)}x" for ratio in ratios),
        _target(job),
        verdict(job, ours, peer),
    )
