"""rankmix.select: fit several models and numbers of components, and compare them."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from rankmix.data.errors import check_choice, check_whole, warn
from rankmix.data.rankings import Rankings
from rankmix.data.text import counted
from rankmix.evaluation.choice.candidates import candidate_fitters
from rankmix.evaluation.choice.criteria import PENALISED
from rankmix.evaluation.choice.cross_validation import cross_validate, split_judges
from rankmix.evaluation.comparison import Comparison, compared
from rankmix.evaluation.tasks import check_executor, run_tasks
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.fitting.growth import along_k
from rankmix.inference.fitting.options import Options
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.groups.design import GroupDesign
from rankmix.inference.mixture.parameters import Shape, checked_shape
from rankmix.inference.mixture.penalty import PenaltyRule, checked_penalty
from rankmix.inference.mixture.problem import as_questions, judges_of
from rankmix.models.family import Family
from rankmix.models.regression.family import DEFAULT_MODEL
from rankmix.planning.search import fits_side_by_side

if TYPE_CHECKING:
    from rankmix.inference.bayes.posterior import Posterior

_USUAL_K = range(1, 6)
_USUAL_FOLDS = 5


class _Candidates(NamedTuple):
    """Each model is to be fitted in each shape."""

    fitters: list[Fitter]
    shapes: list[Shape]
    notes: list[str]  # on what is left out


def select(
    data: Any,
    *,
    models: str | Family | Iterable[str | Family] = DEFAULT_MODEL,
    k: int | Iterable[int] = _USUAL_K,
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
    same_ranking: bool = False,
    groups_by: str | None = None,
    worths_by: str | None = None,
) -> Comparison:
    """Fit each model with each number of components, and rank the fits.

    Parameters
    ----------
    data : Rankings, or a dict of them
    models : a name or family, a list of them, "auto" or "all"
        ``"auto"`` is the model that suits the kind of data. ``"all"`` adds every other built-in model that
        suits them and whose likelihood is comparable with that one's.
    k : int or list of int
        A number of components that the data cannot hold is left out, with a note.
    criterion : {"mdl", "bic", "aic", "icl", "heldout"}
        ``"heldout"`` is the cross-validated log-likelihood. BIC, AIC and ICL charge nothing for a centre,
        and so find groups in noise unless the judges far outnumber the items.
    folds : int, optional
        The parts into which ``"heldout"`` divides the judges (5), each with all their rows.
    executor : concurrent.futures.Executor, optional
        Runs the fits in place of this process's threads, with the same results.
    worths_by : str, optional
        As for `rankmix.fit`. ``"all"`` then stands for the models with worths.
    seed, method, shared_spread, noise, starts, max_iter, tol, burn_in, penalty, same_ranking, groups_by
        As for `rankmix.fit`. Each fit is the one that it gives, unless a start from the fit of the next
        smaller k does better. So the log-likelihood never falls as k grows.
    """
    check_executor(executor)
    check_choice("criterion", criterion, (*PENALISED, "heldout"))
    if folds is not None and criterion != "heldout":
        raise ValueError('folds applies only to criterion="heldout"')
    options = Options(method, seed, starts, max_iter, tol, burn_in, PenaltyRule(checked_penalty(penalty)))
    tables = as_questions(data, same_ranking)
    asked = _distinct_shapes(k, shared_spread, noise)
    candidates = _usable_candidates(models, tables, asked, method, groups_by, worths_by)
    for fitter in candidates.fitters:
        options.penalty.check(fitter.family)
    split = []
    if criterion == "heldout":
        n_folds = check_whole("folds", _USUAL_FOLDS if folds is None else folds, 2)
        split = split_judges(candidates.fitters[0], n_folds, seed)
        candidates = _within_folds(candidates, min(fold.n_training_rows for fold in split))

    fitters, shapes, notes = candidates
    fits = [replace(fit, rankings=tables) for fit in _fit_all(fitters, shapes, options, executor)]
    heldout = None
    if split:
        heldout, notes_on_folds = cross_validate(fitters, shapes, options, split, executor)
        notes += notes_on_folds
        if any(fit.loglik_se for fit in fits):
            notes.append(
                "Where loglik_se is above 0, the held-out value is simulated too, with a similar error."
            )
    may_grow = _largest_k(asked) == _largest_k(shapes)
    chosen = compared(fits, criterion, heldout=heldout, notes=notes, may_grow=may_grow)
    for message in chosen.best.warnings:
        warn(f"{chosen.internal_best_name}: {message}")
    return chosen


def _fit_all(
    fitters: list[Fitter], shapes: list[Shape], options: Options, executor: Executor | None
) -> list[Fit]:
    """By model, and within it by shape."""
    cells = max(len(fitter.problem) for fitter in fitters) * (_largest_k(shapes) + 1)
    is_exact = all(fitter.method_for(shapes[0], options.method) == "em" for fitter in fitters)
    in_threads = fits_side_by_side(cells, is_exact)
    # The models take turns, so that one can compile while another computes.
    tasks = [(fitter, shape, options) for shape in shapes for fitter in fitters]
    fits = run_tasks(Fitter.fit, tasks, executor, "fitting", in_threads)
    chains = [(fitter, fits[number :: len(fitters)], options) for number, fitter in enumerate(fitters)]
    return [fit for chain in run_tasks(along_k, chains, executor, "growing", in_threads) for fit in chain]


def select_posteriors(
    data: Any, models: list[str], k: list[int], *, shared_spread: bool, noise: bool, **options: Any
) -> tuple["Posterior", Comparison | None]:
    """The best posterior by LOO, with the comparison if there are several."""
    from rankmix.inference.bayes.sampling import sample_posterior

    asked = [checked_shape(n_components, shared_spread, noise) for n_components in k]
    tables = as_questions(data, options.get("same_ranking", False))
    fitters, shapes, notes = _usable_candidates(
        models, tables, asked, "auto", options.get("groups_by"), options.get("worths_by")
    )
    options |= {"shared_spread": shared_spread, "noise": noise}
    # Among several, one component is the baseline, and needs no warning that covariates explain nothing.
    ungrouped = options | {"groups_by": None} if len(shapes) > 1 else options
    posteriors = [
        sample_posterior(data, model=fitter.family, k=shape.k, **(options if shape.size > 1 else ungrouped))
        for fitter in fitters
        for shape in shapes
    ]
    may_grow = _largest_k(asked) == _largest_k(shapes)
    if len(posteriors) == 1 and not notes:
        return posteriors[0], None
    chosen = compared(posteriors, "loo", notes=notes, may_grow=may_grow)
    return chosen.best, chosen


def _distinct_shapes(k: int | Iterable[int], shared_spread: bool, noise: bool) -> list[Shape]:
    numbers = k if isinstance(k, Iterable) else [k]
    shapes = [checked_shape(n_components, shared_spread, noise) for n_components in numbers]
    if not shapes:
        raise ValueError("k must hold at least one number of components")
    return list(dict.fromkeys(shapes))


def _largest_k(shapes: list[Shape]) -> int:
    return max(shape.k for shape in shapes)


def _usable_candidates(
    models: str | Family | Iterable[str | Family],
    tables: dict[str, Rankings],
    shapes: list[Shape],
    method: str,
    groups_by: str | None,
    worths_by: str | None,
) -> _Candidates:
    """The models and shapes that the data allow, and notes on the others. Refusals precede any fitting."""
    groups = None if groups_by is None else GroupDesign.learn(groups_by, tables, judges_of(tables))
    smallest = min(shapes, key=lambda shape: shape.k)
    fitters, notes = candidate_fitters(models, tables, smallest, method, groups, worths_by)
    n_rows = min(len(fitter.problem) for fitter in fitters)
    return _within_rows(_Candidates(fitters, shapes, notes), n_rows, "the data have")


def _within_folds(candidates: _Candidates, n_rows: int) -> _Candidates:
    """Those that can be fitted to the `n_rows` distinct rows that the poorest fold leaves."""
    if min(shape.k for shape in candidates.shapes) > n_rows:
        raise ValueError(f"a fold leaves only {n_rows} distinct rows to fit; lower k or raise folds")
    return _within_rows(candidates, n_rows, "a fold leaves")


def _within_rows(candidates: _Candidates, n_rows: int, holder: str) -> _Candidates:
    """Each component needs a distinct row of its own."""
    too_many = [str(shape.k) for shape in candidates.shapes if shape.k > n_rows]
    if not too_many:
        return candidates
    unit = "distinct judge" if judges_of(candidates.fitters[0].data).give_several_rows else "distinct row"
    note = f"Left out: k = {', '.join(too_many)}, because {holder} only {counted(n_rows, unit)}."
    shapes = [shape for shape in candidates.shapes if shape.k <= n_rows]
    return _Candidates(candidates.fitters, shapes, [*candidates.notes, note])
