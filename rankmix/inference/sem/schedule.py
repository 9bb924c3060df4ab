"""How long the runs are, and taking them side by side to their end."""

from functools import partial
from typing import NamedTuple

from rankmix.inference.mixture.labels import matching
from rankmix.inference.mixture.parameters import Mixtures, stack
from rankmix.inference.progress import progress
from rankmix.inference.sem.algorithm import SEM
from rankmix.inference.sem.run import SETTLING, Run
from rankmix.inference.sem.trend import has_trend
from rankmix.inference.threads import map_threads
from rankmix.planning import sem as planner


class Ending(NamedTuple):
    iterations: int  # with the burn-in and any extensions
    drifting: bool  # whether the kept iterations still show a trend


def checked_schedule(
    sem: SEM, n_runs: int | None, iterations: int | None, burn_in: int | None
) -> planner.Schedule:
    """What the user asked for, with the planner's choice for the rest."""
    problem = sem.problem
    needs_chain = [question.needs_chain for question in sem.answers]
    cost = planner.iteration_cost(
        problem.family.internal_workload, problem.n_simulated, sem.shape.size, problem.sizes, needs_chain
    )
    schedule = planner.schedule(cost, sem.shape.k, n_runs, iterations, burn_in)
    if schedule.burn_in >= schedule.iterations:
        raise ValueError(
            f"burn_in = {schedule.burn_in} leaves none of the {schedule.iterations} iterations of max_iter"
        )
    return schedule


def run_to_end(runs: list[Run], schedule: planner.Schedule) -> Ending:
    """Follow the schedule. An extension makes all so far the burn-in, and keeps as many iterations anew."""
    iterations = schedule.iterations
    n_kept = iterations - schedule.burn_in
    _advance(runs, range(-SETTLING, iterations), schedule.burn_in, schedule.stretch)
    drifting = has_trend(_aligned_traces(runs))
    for _ in range(schedule.extensions):
        if not drifting:
            break
        burn_in = iterations
        iterations += n_kept
        _advance(runs, range(burn_in, iterations), burn_in, schedule.stretch)
        drifting = has_trend(_aligned_traces(runs))
    return Ending(iterations, drifting)


def _advance(runs: list[Run], iterations: range, burn_in: int, stretch: int) -> None:
    """Take the runs side by side through the iterations. They keep only those from `burn_in` on."""
    for run in runs:
        run.kept.clear()
    sem = runs[0].sem
    with progress(f"{sem.problem.family.name}, k = {sem.shape.k}", len(iterations), "iteration") as bar:
        for first in iterations[::stretch]:
            span = range(first, min(first + stretch, iterations.stop))
            map_threads(partial(Run.advance, iterations=span, burn_in=burn_in), runs)
            bar.update(len(span))


def _aligned_traces(runs: list[Run]) -> Mixtures:
    """The kept iterations, with each run's components matched to the first's by the judges' last labels."""
    reference = runs[0].members()
    k = runs[0].sem.shape.k
    return stack([run.trace(matching(reference, run.members(), k)) for run in runs])
