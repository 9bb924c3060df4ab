"""The search for the best unfolding map.

1. On a sample of the judges, descend from each start with even steps between the ranks.
2. Loosen the transformations of the best few maps by stages, and keep the best.
3. Put all judges on that map, and descend until it converges.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from threadpoolctl import threadpool_limits

from rankmix.inference.progress import progress
from rankmix.inference.unfolding.descent import Schedule, descend, evaluate, polish
from rankmix.inference.unfolding.judges import Judges
from rankmix.inference.unfolding.measures import spearman
from rankmix.inference.unfolding.penalized_stress import Layout, Loss, item_distances
from rankmix.inference.unfolding.relocation import moving_alone, placed_afresh, relocated
from rankmix.inference.unfolding.settings import Settings
from rankmix.inference.unfolding.starts import first_stretch, standardized, starting_layout

# Starts are compared on a sample of this many distinct rankings, which is enough to arrange the items.
_SAMPLE_SIZE = 256
# A sample of partial rankings is larger, and is rounded to a multiple of this.
_SAMPLE_SIZE_STEP = 16
# Only this many starts go on to the dearer monotone transformations.
_FINALISTS = 3
# Items whose congruence after the best turn is above this are the same map.
_SAME_MAP = 0.998
# From stiff transformations, which noisy rankings need, to supple ones, which fit exact rankings.
_MIN_STEPS = (0.75, 0.35, 0.1)
# A suppler transformation must raise the mean Spearman correlation by this much.
_LEAST_GAIN = 1e-4

# Each stage starts nearer to a minimum than the last, and takes smaller steps.
_FROM_A_START = Schedule(n_steps=30, first_step_size=0.2)
_AFTER_RELOCATION = Schedule(n_steps=40, first_step_size=0.1)
_AFTER_LOOSENING = Schedule(n_steps=60, first_step_size=0.05)
_BEFORE_POLISH = Schedule(n_steps=40, first_step_size=0.02)


class Solution(NamedTuple):
    layout: Layout
    loss: Loss  # the one that the layout minimises, with the least step that was given or chosen
    converged: bool


class _Candidate(NamedTuple):
    layout: Layout
    loss: Loss
    merit: float  # the rank agreement where the least step is chosen, and else minus the log loss


def search(judges: Judges, settings: Settings) -> Solution:
    """The best layout found."""
    rng = np.random.default_rng(settings.seed)
    choose_step = settings.min_step is None
    min_step = _MIN_STEPS[-1] if settings.min_step is None else settings.min_step
    loss = Loss(settings.lambda_, settings.omega, min_step)
    sample = _sample(judges, rng)
    with threadpool_limits(1):
        finalists = _finalists(sample, loss, settings, rng)
        candidates = [_loosened(layout, sample, loss, choose_step) for layout in finalists]
        best = max(candidates, key=lambda candidate: candidate.merit)
        layout = _with_all_judges(best.layout, sample, judges, best.loss)
        layout = descend(layout, judges, best.loss, _BEFORE_POLISH).layout
        layout, converged = polish(layout, judges, best.loss, settings.max_iter)
    return Solution(layout, best.loss, converged)


def _sample(judges: Judges, rng: np.random.Generator) -> Judges:
    """A systematic sample by weight, or the judges themselves if they are few."""
    # Enough judges that each item is seen about as often as in a sample of complete rankings.
    size = _SAMPLE_SIZE_STEP * round(_SAMPLE_SIZE / judges.known.mean() / _SAMPLE_SIZE_STEP)
    if np.count_nonzero(judges.weights) <= size:
        return judges
    drawn = np.searchsorted(np.cumsum(judges.weights), (np.arange(size) + rng.random()) / size)
    return judges.select(drawn, np.ones(size))


def _finalists(judges: Judges, loss: Loss, settings: Settings, rng: np.random.Generator) -> list[Layout]:
    """The best few starts under even steps, leaving out those that reach the same map."""
    loss = loss._replace(linear=True)
    runs = []
    with progress("unfolding", settings.starts, "start") as bar:
        for number in range(settings.starts):
            start = starting_layout(judges, settings.dim, number, rng)
            rough = descend(start, judges, loss, _FROM_A_START)
            layout = relocated(rough.layout, rough.fit, judges, loss)
            runs.append(descend(layout, judges, loss, _AFTER_RELOCATION))
            bar.update()
    finalists: list[Layout] = []
    for run in sorted(runs, key=lambda run: float(run.fit.log_loss)):
        if len(finalists) == _FINALISTS:
            break
        if not any(_same_map(run.layout.items, finalist.items) for finalist in finalists):
            finalists.append(run.layout)
    return finalists


def _same_map(items: Float[np.ndarray, "dim items"], others: Float[np.ndarray, "dim items"]) -> bool:
    """Whether a shift, a turn and a scale bring the two sets of points nearly together."""
    n_items = items.shape[1]
    best_inner_product = np.linalg.norm(standardized(items) @ standardized(others).T, "nuc")
    return bool(best_inner_product > _SAME_MAP * n_items)


def _loosened(layout: Layout, judges: Judges, loss: Loss, choose_step: bool) -> _Candidate:
    """Lower the least step by stages: to that of `loss`, or for as long as the orders are kept better.

    Given freedom on noisy rankings, the loss falls by turning them into a few levels, and the map worsens.
    """
    stiffer_steps = [step for step in _MIN_STEPS if step > loss.min_step]
    best = _Candidate(layout, loss, merit=-np.inf)
    for min_step in [*stiffer_steps, loss.min_step]:
        stage_loss = loss._replace(min_step=min_step)
        stage = descend(best.layout, judges, stage_loss, _AFTER_LOOSENING)
        if choose_step:
            merit = float(judges.weights @ spearman(judges.ranks.T, item_distances(stage.layout, judges)))
            if merit < best.merit + _LEAST_GAIN:
                break
        else:
            merit = -float(stage.fit.log_loss)
        best = _Candidate(stage.layout, stage_loss, merit)
    return best


def _with_all_judges(layout: Layout, sample: Judges, judges: Judges, loss: Loss) -> Layout:
    """From the sample's map, one with a good point for every judge."""
    fit = evaluate(layout, sample, loss)
    if sample is judges:
        return relocated(layout, fit, judges, loss)
    if judges.design is None:
        return placed_afresh(layout.items, judges, moving_alone(loss, fit, sample)).layout
    # The sample's coefficients place all judges.
    return layout._replace(stretch=first_stretch(judges))
