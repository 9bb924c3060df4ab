"""The held-out log-likelihood, from folds of judges.

A judge is held out with all their rows. Those of one cohort, who have the same answers and weight, may fall
into several folds. With s[f, i] the share of cohort i in fold f,

    held-out log-likelihood of cohort i = the sum over f of s[f, i] log P(answers[i] | the fit without fold f)
"""

from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rankmix.data.rankings import Rankings
from rankmix.data.text import counted
from rankmix.evaluation.tasks import run_tasks
from rankmix.inference.diagnostics.cohorts import Cohorts
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.fitting.options import Options
from rankmix.inference.mixture.groups.design import GroupDesign
from rankmix.inference.mixture.parameters import Shape
from rankmix.inference.mixture.penalty import AUTO_STRENGTH
from rankmix.inference.mixture.problem import judges_of
from rankmix.models.family import Family


class Fold(NamedTuple):
    training: dict[str, Rankings]  # by question, a judge for every cohort, counting those in the other folds
    held_shares: Float[np.ndarray, " cohorts"]  # s[f, i]
    n_training_rows: int  # the rows of the problem that keep a judge


class HeldOut(NamedTuple):
    logliks: list[Float[np.ndarray, " cohorts"]]  # for each model, and within it each shape
    notes: list[str]


class _FoldFits(NamedTuple):
    logliks: Float[np.ndarray, "shapes cohorts"]
    penalized: bool  # whether any of them needed a penalty


def split_judges(fitter: Fitter, n_folds: int, seed: int) -> list[Fold]:
    """The judges dealt at random into folds whose sizes differ by at most one."""
    cohorts = Cohorts.of(fitter.problem, judges_of(fitter.data))
    if n_folds > cohorts.n_people:
        raise ValueError(f"folds = {n_folds} is more than the {counted(cohorts.n_people, 'judge')}")
    rng = np.random.default_rng(seed)
    examples, cohort_of_row = _one_judge_of_each(cohorts, fitter.data)
    if fitter.groups is None and fitter.family.internal_formula is None:
        examples = {name: data.internal_with(covariates=None) for name, data in examples.items()}
    undealt = cohorts.size
    folds = []
    for folds_left in range(n_folds, 0, -1):
        held = rng.multivariate_hypergeometric(undealt, undealt.sum() // folds_left)
        undealt = undealt - held
        kept = cohorts.size - held
        training = {name: data.internal_with(counts=kept[cohort_of_row]) for name, data in examples.items()}
        folds.append(Fold(training, held / cohorts.size, int((cohorts.by_row(kept) > 0).sum())))
    return folds


def _one_judge_of_each(
    cohorts: Cohorts, tables: dict[str, Rankings]
) -> tuple[dict[str, Rankings], Int[np.ndarray, " rows"]]:
    """The rows of each cohort's example in turn, and the cohort of each of them."""
    judge_of_row = judges_of(tables).of_row
    rows = np.flatnonzero(np.isin(judge_of_row, cohorts.example))
    cohort_of_row = cohorts.of_judge[judge_of_row[rows]]
    order = np.argsort(cohort_of_row, kind="stable")
    examples = {name: data[rows[order]] for name, data in tables.items()}
    return examples, cohort_of_row[order]


def cross_validate(
    fitters: list[Fitter], shapes: list[Shape], options: Options, folds: list[Fold], executor: Executor | None
) -> HeldOut:
    """The held-out log-likelihoods on folds of the first fitter's cohorts, and a note on any penalty."""
    families = [fitter.family for fitter in fitters]
    runs = [(family, fold) for family in families for fold in folds]
    tasks = [(family, fold.training, fitters[0].groups, shapes, options) for family, fold in runs]
    fitted = run_tasks(_fit_fold, tasks, executor, "cross-validating")

    logliks = np.array([fits.logliks for fits in fitted]).reshape(len(families), len(folds), len(shapes), -1)
    shares = np.array([fold.held_shares for fold in folds])
    means = np.einsum("mfkr,fr->mkr", logliks, shares).reshape(len(families) * len(shapes), -1)

    penalized = dict.fromkeys(
        family.name for (family, _), fits in zip(runs, fitted, strict=True) if fits.penalized
    )
    notes = []
    if penalized and options.penalty.setting == "auto":
        rare = "item" if fitters[0].groups is None else "item or category"
        notes.append(
            f"In some folds of {', '.join(penalized)}, a parameter had no finite estimate, as happens with a "
            f"rare {rare}, and got a weak penalty of {AUTO_STRENGTH:g}."
        )
    return HeldOut(list(means), notes)


def _fit_fold(
    family: Family,
    training: dict[str, Rankings],
    groups: GroupDesign | None,
    shapes: list[Shape],
    options: Options,
) -> _FoldFits:
    """For each shape, the log-likelihood of a judge of every cohort under the fit to the training judges."""
    fitter = Fitter(family, training, groups)
    predicting = replace(options, penalty=replace(options.penalty, predicting=True))
    fits = [fitter.fit(shape, predicting) for shape in shapes]
    return _FoldFits(np.array([fit.internal_judge_loglik for fit in fits]), any(fit.penalty for fit in fits))
