"""rankmix.select: fit several models and numbers of components, and compare them."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from rankmix.data.errors import check_choice, check_whole, warn
from rankmix.data.rankings import Rankings
from rankmix.data.text import counted
from rankmix.evaluation.comparison import PENALISED, Comparison, check_comparable, compared, is_strict
from rankmix.evaluation.tasks import check_executor, run_tasks
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.fitting.options import Options
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.parameters import Shape, checked_shape
from rankmix.inference.mixture.penalty import AUTO_STRENGTH, PenaltyRule, checked_penalty
from rankmix.inference.mixture.problem import as_questions
from rankmix.models.family import Family
from rankmix.models.registry import FAMILIES, resolve_family


def select(
    data: Any,
    *,
    models: str | Family | Iterable[str | Family] = "kendall",
    k: int | Iterable[int] = range(1, 6),
    criterion: str = "mdl",
    seed: int = 0,
    folds: int | None = None,
    executor: Executor | None = None,
    method: str = "auto",
    shared_spread: bool = False,
    noise: bool = False,
    starts: int | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    burn_in: int | None = None,
    penalty: str | float = "auto",
) -> Comparison:
    """Fit each model with each number of components, and rank the fits.

    Parameters
    ----------
    data : Rankings, or a dict of them
    models : a name or family, a list of them, or "all"
        ``"all"`` is every built-in model that takes the data and is comparable with the others.
    k : int or list of int
        A number of components that the data cannot hold is left out, with a note.
    criterion : {"mdl", "bic", "aic", "icl", "heldout"}
        ``"heldout"`` is the cross-validated log-likelihood. BIC, AIC and ICL charge nothing for a centre,
        and so find groups in noise unless the judges far outnumber the items.
    folds : int, optional
        The parts into which ``"heldout"`` divides the judges (5).
    executor : concurrent.futures.Executor, optional
        Runs the fits side by side, with the same results as without it.
    seed, method, shared_spread, noise, starts, max_iter, tol, burn_in, penalty
        As for `rankmix.fit`, whose results these fits equal.
    """
    check_executor(executor)
    check_choice("criterion", criterion, (*PENALISED, "heldout"))
    if folds is not None and criterion != "heldout":
        raise ValueError('folds applies only to criterion="heldout"')
    options = Options(method, seed, starts, max_iter, tol, burn_in, PenaltyRule(checked_penalty(penalty)))
    tables = as_questions(data)
    shapes = list(
        dict.fromkeys(
            checked_shape(one, shared_spread, noise) for one in (k if isinstance(k, Iterable) else [k])
        )
    )
    if not shapes:
        raise ValueError("k must hold at least one number of components")
    asked = max(shape.k for shape in shapes)
    fitters, shapes, notes = _usable_fitters(models, tables, shapes, method)
    for fitter in fitters:
        options.penalty.check(fitter.family)
    parts = []
    if criterion == "heldout":
        parts = _split(fitters[0], check_whole("folds", 5 if folds is None else folds, 2), seed)
        fewest = min(int((next(iter(rest.values())).counts > 0).sum()) for rest, *_ in parts)
        if min(shape.k for shape in shapes) > fewest:
            raise ValueError(f"a fold leaves only {fewest} distinct rows to fit; lower k or raise folds")
        shapes, skipped = _held_shapes(shapes, fewest, "a fold leaves")
        notes += skipped
    tasks = [(fitter, shape, options) for fitter in fitters for shape in shapes]
    fits = [replace(fit, rankings=tables) for fit in run_tasks(Fitter.fit, tasks, executor, "fitting")]
    heldout = None
    if parts:
        heldout, penalized = _cross_validate(fitters, shapes, options, parts, executor)
        notes += penalized
    if parts and any(fit.loglik_se for fit in fits):
        notes.append("Where loglik_se is above 0, the held-out value is simulated too, with a similar error.")
    chosen = compared(
        fits, criterion, heldout=heldout, notes=notes, may_grow=asked == max(s.k for s in shapes)
    )
    for message in chosen.best.warnings:
        warn(f"{chosen.internal_best_name}: {message}")
    return chosen


def select_posteriors(
    data: Any, models: list[str], k: list[int], *, shared_spread: bool, noise: bool, **options: Any
) -> tuple[Any, Comparison | None]:
    """The best posterior by LOO, with the comparison if there are several."""
    from rankmix.inference.bayes.sampling import sample_posterior

    shapes = [checked_shape(one, shared_spread, noise) for one in k]
    fitters, shapes, notes = _usable_fitters(models, as_questions(data), shapes, "auto")
    options |= {"shared_spread": shared_spread, "noise": noise}
    posteriors = [
        sample_posterior(data, model=fitter.family, k=shape.k, **options)
        for fitter in fitters
        for shape in shapes
    ]
    may_grow = max(k) == max(shape.k for shape in shapes)
    chosen = compared(posteriors, "loo", notes=notes, may_grow=may_grow) if posteriors[1:] or notes else None
    return (posteriors[0] if chosen is None else chosen.best), chosen


def _usable_fitters(
    models: Any, tables: dict[str, Rankings], shapes: list[Shape], method: str
) -> tuple[list[Fitter], list[Shape], list[str]]:
    """The models and shapes that the data allow, and notes on the others.

    Every refusal comes before any fitting. Under "all", a model that refuses is left out.
    """
    listed = list(models) if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    every = listed == ["all"]
    families = list(FAMILIES.values() if every else dict.fromkeys(map(resolve_family, listed)))
    if not families:
        raise ValueError("models must name at least one model")
    fitters: list[Fitter] = []
    notes: list[str] = []
    for family in families:
        try:
            if every and family.weak_orders and not is_strict(tables):
                raise ValueError(
                    "its likelihood of ties and unranked items is not comparable with the others'"
                )
            fitter = Fitter(family, tables)
            fitter.method_for(min(shapes, key=lambda shape: shape.k), method)
            fitters.append(fitter)
        except ValueError as error:
            if not (every and fitters):
                raise
            notes.append(f"The {family.name} model is left out: {error}.")
    check_comparable([fitter.family for fitter in fitters], tables)
    shapes, skipped = _held_shapes(shapes, min(len(fitter.problem) for fitter in fitters), "the data have")
    return fitters, shapes, notes + skipped


def _held_shapes(shapes: list[Shape], rows: int, holder: str) -> tuple[list[Shape], list[str]]:
    """Each component needs a distinct row of its own."""
    skipped = ", ".join(str(shape.k) for shape in shapes if shape.k > rows)
    notes = (
        [f"Left out: k = {skipped}, because {holder} only {counted(rows, 'distinct row')}."]
        if skipped
        else []
    )
    return [shape for shape in shapes if shape.k <= rows], notes


def _split(fitter: Fitter, folds: int, seed: int) -> list[tuple]:
    """For each fold: the other judges as data, and this fold's share of the judges of each input row."""
    problem, tables = fitter.problem, fitter.data
    if folds > problem.n_judges:
        raise ValueError(f"folds = {folds} is more than the {problem.n_judges} judges")
    rng, left, parts = np.random.default_rng(seed), problem.counts.astype(np.int64), []
    examples = problem.examples()
    for fold in range(folds):
        held = rng.multivariate_hypergeometric(left, left.sum() // (folds - fold))
        left, kept = left - held, problem.counts - held
        rest = {
            name: Rankings.internal_from_rows(t.internal_rows.take(examples), t.items, kept, t.partial)
            for name, t in tables.items()
        }
        parts.append((rest, np.append(held / problem.counts, 0), problem.places))
    return parts


def _fold_loglik(
    family: Family, rest: dict[str, Rankings], shapes: list[Shape], options: Options
) -> list[tuple[np.ndarray, float]]:
    """For each shape, the log-likelihood of every row under the fit to some of them, and its penalty."""
    fitter = Fitter(family, rest)
    predicting = replace(options, penalty=replace(options.penalty, predicting=True))
    fits: list[Fit] = [fitter.fit(shape, predicting) for shape in shapes]
    return [(fit.row_loglik, fit.penalty) for fit in fits]


def _cross_validate(
    fitters: list[Fitter],
    shapes: list[Shape],
    options: Options,
    parts: list[tuple],
    executor: Executor | None,
) -> tuple[list[np.ndarray], list[str]]:
    """Each fit's mean held-out log-likelihood by input row, and a note where folds needed a penalty."""
    tasks = [(fitter.family, rest, shapes, options) for fitter in fitters for rest, *_ in parts]
    folds = run_tasks(_fold_loglik, tasks, executor, "cross-validating")
    found = np.array([[by_row for by_row, _ in fold] for fold in folds])
    found = np.pad(found.reshape(len(fitters), len(parts), len(shapes), -1), [(0, 0)] * 3 + [(0, 1)])
    means = np.einsum("mfkr,fr->mkr", found, np.array([shares for _, shares, _ in parts]))
    penalized = dict.fromkeys(
        task[0].name for task, fold in zip(tasks, folds, strict=True) if any(penalty for _, penalty in fold)
    )
    notes = []
    if penalized and options.penalty.setting == "auto":
        notes.append(
            f"In some folds of {', '.join(penalized)}, a parameter had no finite estimate, as happens with a "
            f"rare item, and got a weak penalty of {AUTO_STRENGTH:g}."
        )
    return list(means.reshape(-1, means.shape[-1])[:, parts[0][2]]), notes
