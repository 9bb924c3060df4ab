"""The held-out log-likelihood, from folds of judges.

The judges of one distinct row may fall into several folds. With s[f, i] the share of row i's in fold f,

    held-out log-likelihood of row i = the sum over f of s[f, i] log P(row[i] | the fit without fold f)
"""

from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rankmix.data.rankings import Rankings
from rankmix.evaluation.tasks import run_tasks
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.fitting.options import Options
from rankmix.inference.mixture.parameters import Shape
from rankmix.inference.mixture.penalty import AUTO_STRENGTH
from rankmix.models.family import Family


class Fold(NamedTuple):
    training: dict[str, Rankings]  # by question, every distinct row with its judges in the other folds
    held_shares: Float[np.ndarray, " rows"]  # s[f, i]

    @property
    def n_training_rows(self) -> int:
        """The distinct rows that keep a judge."""
        counts = next(iter(self.training.values())).counts
        return int((counts > 0).sum())


class HeldOut(NamedTuple):
    logliks: list[Float[np.ndarray, " input_rows"]]  # for each model, and within it each shape
    notes: list[str]


class _FoldFits(NamedTuple):
    logliks: Float[np.ndarray, "shapes rows"]
    penalized: bool  # whether any of them needed a penalty


def split_judges(fitter: Fitter, n_folds: int, seed: int) -> list[Fold]:
    """The judges dealt at random into folds whose sizes differ by at most one."""
    problem = fitter.problem
    if n_folds > problem.n_judges:
        raise ValueError(f"folds = {n_folds} is more than the {problem.n_judges} judges")
    rng = np.random.default_rng(seed)
    examples = problem.examples()
    undealt = problem.counts.astype(np.int64)
    folds = []
    for folds_left in range(n_folds, 0, -1):
        held = rng.multivariate_hypergeometric(undealt, undealt.sum() // folds_left)
        undealt = undealt - held
        kept = problem.counts - held
        training = {
            name: Rankings.internal_from_rows(
                data.internal_rows.take(examples), data.items, kept, data.partial
            )
            for name, data in fitter.data.items()
        }
        folds.append(Fold(training, held / problem.counts))
    return folds


def cross_validate(
    fitters: list[Fitter], shapes: list[Shape], options: Options, folds: list[Fold], executor: Executor | None
) -> HeldOut:
    """The held-out log-likelihoods on folds of the first fitter's rows, and a note on any penalty."""
    families = [fitter.family for fitter in fitters]
    runs = [(family, fold) for family in families for fold in folds]
    tasks = [(family, fold.training, shapes, options) for family, fold in runs]
    fitted = run_tasks(_fit_fold, tasks, executor, "cross-validating")

    logliks = np.array([fits.logliks for fits in fitted]).reshape(len(families), len(folds), len(shapes), -1)
    shares = np.array([fold.held_shares for fold in folds])
    means = np.einsum("mfkr,fr->mkr", _with_blank_row(logliks), _with_blank_row(shares))
    by_input_row = means.reshape(len(families) * len(shapes), -1)[:, fitters[0].problem.places]

    penalized = dict.fromkeys(
        family.name for (family, _), fits in zip(runs, fitted, strict=True) if fits.penalized
    )
    notes = []
    if penalized and options.penalty.setting == "auto":
        notes.append(
            f"In some folds of {', '.join(penalized)}, a parameter had no finite estimate, as happens with a "
            f"rare item, and got a weak penalty of {AUTO_STRENGTH:g}."
        )
    return HeldOut(list(by_input_row), notes)


def _fit_fold(
    family: Family, training: dict[str, Rankings], shapes: list[Shape], options: Options
) -> _FoldFits:
    """For each shape, the log-likelihood of every row under the fit to the training judges."""
    fitter = Fitter(family, training)
    predicting = replace(options, penalty=replace(options.penalty, predicting=True))
    fits = [fitter.fit(shape, predicting) for shape in shapes]
    return _FoldFits(np.array([fit.row_loglik for fit in fits]), any(fit.penalty for fit in fits))


def _with_blank_row(values: Float[np.ndarray, "*batch rows"]) -> Float[np.ndarray, "*batch rows+1"]:
    """A last row of 0, for the input rows that were left out, whose place is -1."""
    return np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
