"""Two ways down the penalized stress: a fixed number of Adam steps, and L-BFGS until it converges.

Both run on one compiled program, since Adam with no steps gives the loss and its gradient.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import ArrayLike, Float, Int
from scipy.optimize import OptimizeResult, minimize

from rankmix.inference.progress import progress
from rankmix.inference.unfolding.judges import Judges
from rankmix.inference.unfolding.penalized_stress import Evaluation, Layout, Loss, objective

# Keeps one compiled call short, so that Ctrl-C is heard.
_CELLS_PER_CALL = 40_000_000

# The share of the newest gradient in Adam's running means of the gradient and of its square.
_FIRST_MOMENT_RATE = 0.2
_SECOND_MOMENT_RATE = 0.05
# Keeps a step finite where the gradient has been 0.
_ADAM_EPSILON = 1e-14
# A stretch moves by this share of a coordinate's step.
_STRETCH_STEP_SHARE = 0.3

# L-BFGS has converged once this many steps together lower the log loss by less than the tolerance.
_PATIENCE = 10
_TOLERANCE = 1e-3
# Allows for line searches, so that `max_iter` is the limit that binds.
_EVALUATIONS_PER_STEP = 20
# L-BFGS measures a stretch in units this many times finer than a coordinate's.
_STRETCH_FINENESS = 3


class Schedule(NamedTuple):
    """A run of Adam, whose step size falls from the first to 0."""

    n_steps: int
    first_step_size: float


_STAND_STILL = Schedule(n_steps=0, first_step_size=0.0)


class Descent(NamedTuple):
    """The layout reached, with its gradient and its fit."""

    layout: Layout
    gradient: Layout
    fit: Evaluation


class _AdamState(NamedTuple):
    layout: Layout
    first_moment: Layout
    second_moment: Layout
    gradient: Layout
    fit: Evaluation


@jax.jit
def _adam(
    state: _AdamState, judges: Judges, loss: Loss, start: int, stop: int, schedule: Schedule
) -> _AdamState:
    """The steps from `start` to before `stop`, out of the schedule's and a last one that only evaluates."""
    gradient_and_fit = jax.grad(objective, has_aux=True)
    judges_move = jnp.where(loss.frozen, 0.0, 1.0)
    items_move = jnp.where(loss.exchange > 0, 0.0, judges_move)
    step_shares: tuple[ArrayLike, ...] = (judges_move, items_move, _STRETCH_STEP_SHARE)
    first_decay = 1 - _FIRST_MOMENT_RATE
    second_decay = 1 - _SECOND_MOMENT_RATE

    def advance(step: Int[Array, ""], state: _AdamState) -> _AdamState:
        gradient, fit = gradient_and_fit(state.layout, judges, loss)
        first_moment = jax.tree.map(
            lambda old, new: first_decay * old + _FIRST_MOMENT_RATE * new, state.first_moment, gradient
        )
        second_moment = jax.tree.map(
            lambda old, new: second_decay * old + _SECOND_MOMENT_RATE * new**2, state.second_moment, gradient
        )
        share_left = 1 - step / jnp.maximum(schedule.n_steps, 1)
        step_size = schedule.first_step_size * share_left**2 * (step < schedule.n_steps)
        bias_correction = jnp.sqrt(1 - second_decay ** (step + 1)) / (1 - first_decay ** (step + 1))
        step_size *= bias_correction
        parts = zip(state.layout, step_shares, first_moment, second_moment, strict=True)
        layout = Layout._make(
            value - step_size * share * first / (jnp.sqrt(second) + _ADAM_EPSILON)
            for value, share, first, second in parts
        )
        return _AdamState(layout, first_moment, second_moment, gradient, fit)

    return lax.fori_loop(start, stop, advance, state)


def descend(layout: Layout, judges: Judges, loss: Loss, schedule: Schedule = _STAND_STILL) -> Descent:
    """Take the schedule's Adam steps. Without one, this only evaluates."""
    zeros = Layout._make(map(np.zeros_like, layout))
    per_judge = np.zeros(len(judges.weights))
    # Only the shapes of this fit matter, since the first step replaces it.
    blank_fit = Evaluation(np.zeros(()), per_judge, per_judge, judges.known, judges.item_at)
    state = _AdamState(layout, first_moment=zeros, second_moment=zeros, gradient=zeros, fit=blank_fit)
    n_places, n_judges = judges.known.shape
    steps_per_call = max(1, _CELLS_PER_CALL // (n_judges * n_places**2))
    n_evaluations = schedule.n_steps + 1
    for start in range(0, n_evaluations, steps_per_call):
        stop = min(start + steps_per_call, n_evaluations)
        state = jax.tree.map(np.asarray, _adam(state, judges, loss, start, stop, schedule))
    return Descent(state.layout, state.gradient, state.fit)


def evaluate(layout: Layout, judges: Judges, loss: Loss) -> Evaluation:
    """The fit of a layout as it stands."""
    return descend(layout, judges, loss).fit


def polish(layout: Layout, judges: Judges, loss: Loss, max_iter: int) -> tuple[Layout, bool]:
    """The layout that L-BFGS reaches, and whether it converged."""
    units = _flattened(_parameter_units(layout, judges))
    log_losses: list[float] = []

    def loss_and_gradient(
        vector: Float[np.ndarray, " parameters"],
    ) -> tuple[float, Float[np.ndarray, " parameters"]]:
        here = descend(_shaped_like(layout, vector * units), judges, loss)
        return float(here.fit.log_loss), _flattened(here.gradient) * units

    with progress("descending") as bar:
        # SciPy passes the result only to an argument of this name.
        def stop_when_flat(intermediate_result: OptimizeResult) -> None:
            bar.update()
            log_losses.append(intermediate_result.fun)
            if len(log_losses) > _PATIENCE and log_losses[-1 - _PATIENCE] - log_losses[-1] < _TOLERANCE:
                raise StopIteration

        result = minimize(
            loss_and_gradient,
            _flattened(layout) / units,
            jac=True,
            method="L-BFGS-B",
            callback=stop_when_flat,
            options={"maxiter": max_iter, "maxfun": _EVALUATIONS_PER_STEP * max_iter, "ftol": 0.0},
        )
    return _shaped_like(layout, result.x * units), len(log_losses) < max_iter


def _parameter_units(layout: Layout, judges: Judges) -> Layout:
    """Units that even out the curvature, which is about the weight of the judges that a parameter affects."""
    per_judge = 1 / np.sqrt(np.where(judges.weights > 0, judges.weights, 1))
    n_items = layout.items.shape[1]
    return Layout(
        judges=np.full(layout.judges.shape, per_judge if judges.design is None else 1.0),
        items=np.full(layout.items.shape, np.sqrt(n_items)),
        stretch=per_judge / _STRETCH_FINENESS,
    )


def _flattened(layout: Layout) -> Float[np.ndarray, " parameters"]:
    return np.concatenate([part.ravel() for part in layout])


def _shaped_like(layout: Layout, vector: Float[np.ndarray, " parameters"]) -> Layout:
    """The inverse of `_flattened`."""
    judges, items, stretch = np.split(vector, [layout.judges.size, layout.judges.size + layout.items.size])
    return Layout(judges.reshape(layout.judges.shape), items.reshape(layout.items.shape), stretch)
