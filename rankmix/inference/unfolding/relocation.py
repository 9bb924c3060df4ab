"""Fresh points for the judges among fixed items, since descent cannot carry a judge past an item.

To first order the log loss changes as the weighted sum of stress_i + exchange * penalty_i, with

    exchange = mean stress / (lambda * mean penalty),

so each judge can lower their own term alone.
"""

import numpy as np
from jaxtyping import Float
from scipy.spatial.distance import cdist

from rankmix.inference.unfolding.descent import Descent, Schedule, descend, evaluate
from rankmix.inference.unfolding.judges import Judges
from rankmix.inference.unfolding.penalized_stress import STRESS_FLOOR, Evaluation, Layout, Loss
from rankmix.inference.unfolding.starts import first_stretch

# A judge chooses among the items' own points and this many random ones, of this standard deviation.
_RANDOM_SPOTS = 200
_SPOT_SPREAD = 1.2
# A judge starts a little off the spot, since the distance to an item has no gradient at the item.
_OFF_THE_SPOT = 0.98
# Keeps the profile of a spot finite where it is equally far from all items.
_TINY_NORM = 1e-12
# Takes a judge from the spot to the minimum beside it.
_FROM_THE_SPOT = Schedule(n_steps=15, first_step_size=0.12)


def moving_alone(loss: Loss, fit: Evaluation, judges: Judges) -> Loss:
    """The loss under which judges move alone, at the exchange rate of this fit."""
    mean_stress = judges.weights @ fit.stress + STRESS_FLOOR
    exchange = mean_stress / ((loss.lambda_ * judges.weights) @ fit.penalty)
    return loss._replace(exchange=float(exchange))


def placed_afresh(items: Float[np.ndarray, "dim items"], judges: Judges, loss: Loss) -> Descent:
    """Descend each judge from the spot whose distances run most against their preferences."""
    random_spots = _SPOT_SPREAD * np.random.default_rng(0).normal(size=(len(items), _RANDOM_SPOTS))
    spots = np.hstack([items, random_spots])
    profiles = cdist(spots.T, items.T)
    profiles -= profiles.mean(1, keepdims=True)
    profiles /= np.linalg.norm(profiles, axis=1, keepdims=True) + _TINY_NORM
    best_spot = (profiles @ judges.preferences()).argmin(0)
    start = Layout(_OFF_THE_SPOT * spots[:, best_spot], items, first_stretch(judges))
    return descend(start, judges, loss, _FROM_THE_SPOT)


def relocated(layout: Layout, fit: Evaluation, judges: Judges, loss: Loss) -> Layout:
    """Move the judges whom a fresh point suits better. Restricted points stay."""
    if judges.design is not None:
        return layout
    alone = moving_alone(loss, fit, judges)
    fresh = placed_afresh(layout.items, judges, alone)
    current_fit = evaluate(layout, judges, alone)
    fresh_cost = fresh.fit.stress + alone.exchange * fresh.fit.penalty
    current_cost = current_fit.stress + alone.exchange * current_fit.penalty
    better = fresh_cost < current_cost
    return Layout(
        judges=np.where(better, fresh.layout.judges, layout.judges),
        items=layout.items,
        stretch=np.where(better, fresh.layout.stretch, layout.stretch),
    )
