"""What each second way of computing a step of EM is worth: python -m benchmarks.fast_paths

Each path is timed on data of the kind that it is for, in a fresh process with it and in one without.
"""

from importlib import import_module
from typing import NamedTuple

import jax
import numpy as np

import rankmix as rm
from benchmarks.common import print_markdown
from benchmarks.processes import alone, timed
from benchmarks.scale import planted
from rankmix.inference.em.algorithm import EM
from rankmix.inference.mixture import scoring
from rankmix.inference.mixture.parameters import Shape
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.starts import Starter
from rankmix.models.families import plackett_luce
from rankmix.models.likelihoods import histogram
from rankmix.models.registry import FAMILIES

K = 3
REPEATS = 15


class Case(NamedTuple):
    model: str
    rows: int
    items: int
    longest: int | None  # of top-k rows; None for complete ones
    mixtures: int
    switch: str  # the path is off once this has the value `off`
    off: object


def _in_logs(log_worths, is_listed, unlisted_worth):
    return plackett_luce._log_prob_in_logs(log_worths, is_listed, jax.numpy.log(unlisted_worth + 1e-300))


LIKELIHOODS = "models.likelihoods"
CASES = {
    "A table of pair signs": Case("kendall", 5000, 12, None, 16, "planning.likelihoods._MAX_SIGN_CELLS", 0),
    "Only the listed pairs": Case(
        "kendall", 3000, 200, 5, 2, "planning.likelihoods._SIGNS_PER_LISTED_PAIR", np.inf
    ),
    "Many signs as bytes": Case(
        "kendall", 200_000, 20, None, 1, f"{LIKELIHOODS}.sign_tables._FLOAT_CELLS", np.inf
    ),
    "A median by listing": Case("kendall", 2000, 4, None, 64, f"{LIKELIHOODS}.pairwise._LISTED_ITEMS", 0),
    "A table of polynomials": Case("isr", 500, 6, 5, 4, f"{LIKELIHOODS}.histogram.TABLED_ITEMS", 0),
    "Batched lookups": Case(
        "isr", 5000, 5, 4, 64, f"{LIKELIHOODS}.histogram._weighted_lookups", histogram._sum_by_row
    ),
    "Choices with their own gradient": Case(
        "plackett_luce", 20_000, 12, 8, 4, f"{LIKELIHOODS}.choices.MAX_WIDTH", 0
    ),
    "Worths summed directly": Case(
        "plackett_luce", 5000, 100, 20, 4, "models.families.plackett_luce._log_prob_of_choices", _in_logs
    ),
    "Blocks in threads": Case("kendall", 2000, 30, None, 16, "planning.scoring._THREADED_COST", np.inf),
}


def _time_a_step(name, is_on):
    case = CASES[name]
    if not is_on:
        module, _, attribute = f"rankmix.{case.switch}".rpartition(".")
        getattr(import_module(module), attribute)  # a switch that has been renamed must not pass unnoticed
        setattr(import_module(module), attribute, case.off)
    rng = np.random.default_rng(0)
    data = planted(case.rows, case.items)
    if case.longest:
        lengths = rng.integers(1, case.longest + 1, (case.rows, 1))
        data = rm.Rankings(np.where(data.ranks <= lengths, data.ranks, 0), partial="top")
    with jax.enable_x64(True):
        prepared, shape = PreparedData(FAMILIES[case.model], {"": data}), Shape(K)
        em = EM(prepared.problem, shape, prepared.scorers(shape))
        state = em.step(em.e_step(Starter(prepared.problem, shape, rng).random(case.mixtures)), scoring.QUICK)
        stepped, seconds = timed(lambda: em.step(state, scoring.QUICK), REPEATS)
    return {"seconds": seconds, "loglik": stepped.loglik.mean()}


def main():
    rows = []
    for name, case in CASES.items():
        on, off = (alone(_time_a_step, name, is_on) for is_on in (True, False))
        kind = f"top-{case.longest} lists" if case.longest else "rankings"
        rows.append(
            {
                "Path": name,
                "Data": f"`{case.model}`, {case.rows:,} {kind} of {case.items}",
                "Times faster": f"{off['seconds'] / on['seconds']:.1f}",
            }
        )
        print(rows[-1], on, off, flush=True)
    print_markdown("One step of EM.", rows)


if __name__ == "__main__":
    main()
