"""Rankings from the posterior predictive: new judges, who leave out what the real ones did."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from rankmix.inference.mixture.completion.method import rank_dtype
from rankmix.inference.mixture.monte_carlo.simulation import Censor, draw_labels, draw_rankings
from rankmix.inference.mixture.parameters import Mixtures, take
from rankmix.inference.mixture.problem import Problem
from rankmix.planning import diagnostics as planner


class Replicates(NamedTuple):
    draw_numbers: Int[np.ndarray, " draws"]  # the same in every chain
    ranks: list[Int[np.ndarray, "chains draws judges items"]]  # by question


def replicate_judges(
    problem: Problem, draws: Mixtures, row_of_judge: Int[np.ndarray, " judges"], seed: int
) -> Replicates:
    """A new set of judges at evenly spaced draws of each chain."""
    family = problem.family
    rng = np.random.default_rng(seed)
    n_chains, n_draws, _ = draws.log_weights.shape
    n_judges = len(row_of_judge)
    n_kept = planner.replicated_draws(family.internal_workload, problem.sizes, n_judges, n_chains, n_draws)
    draw_numbers = np.unique(np.linspace(0, n_draws - 1, n_kept).astype(int))

    leading = (n_chains, len(draw_numbers))
    tables = [np.zeros((*leading, n_judges, m), rank_dtype(m)) for m in problem.sizes]
    censors = [Censor(question.by_row().take(row_of_judge)) for question in problem.questions]
    for chain, place in np.ndindex(leading):
        mixture = take(draws, (chain, draw_numbers[place]))
        labels = draw_labels(mixture.log_weights, n_judges, rng)
        for table, censor, centers, values in zip(
            tables, censors, mixture.centers, mixture.values, strict=True
        ):
            ranks = draw_rankings(family, labels, centers, values, rng)
            if family.weak_orders:  # any answer is a whole outcome, so only a blank one hides anything
                answered = censor.rows.sparse.lengths > 0
                table[chain, place] = ranks * answered[:, None]
            else:
                table[chain, place] = censor.apply(ranks)
    return Replicates(draw_numbers, tables)
