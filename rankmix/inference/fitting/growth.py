"""Fits of one family along k. A mixture holds every smaller one, so its likelihood can be no lower."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from rankmix.inference.em.optima import are_same
from rankmix.inference.fitting.doubts import lone_start_notes
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.fitting.options import Options
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.parameters import Mixtures, Shape


def along_k(fitter: Fitter, fits: list[Fit], options: Options) -> list[Fit]:
    """The fits in the same order, each bettered from the next smaller one where it is in doubt."""
    by_k = {fit.k: fit for fit in fits}
    for smaller_k, k in pairwise(sorted(by_k)):
        fit = by_k[k]
        smaller = by_k[smaller_k]
        is_unconfirmed = fit.method == "em" and fit.n_agreeing == 1 < fit.n_starts
        if is_unconfirmed or fit.loglik < smaller.loglik:
            grown = fitter.fit(Shape(k, fit.shared_spread, fit.noise), options, smaller.internal_mixture())
            fit = _better(fit, grown)
        by_k[k] = fit if fit.loglik >= smaller.loglik else _split(smaller, fit)
    return [by_k[fit.k] for fit in fits]


def _better(fit: Fit, grown: Fit) -> Fit:
    """The likelier fit. After EM it counts the starts of both."""
    best = grown if grown.loglik > fit.loglik else fit
    if fit.method != "em":
        return best
    n_starts = fit.n_starts + grown.n_starts
    n_agreeing = sum(one.n_agreeing or 0 for one in (fit, grown) if are_same(best.loglik, one.loglik))
    outdated = lone_start_notes(best.n_starts, best.n_agreeing)
    warnings = [text for text in best.warnings if text not in outdated]
    warnings += lone_start_notes(n_starts, n_agreeing)
    return replace(best, n_starts=n_starts, n_agreeing=n_agreeing, warnings=tuple(warnings))


def _split(smaller: Fit, beaten: Fit) -> Fit:
    """The same distribution with as many components as `beaten`: its lightest is divided into equal parts."""
    k = beaten.k
    lightest = smaller.k - 1
    n_parts = k - lightest
    source = np.insert(np.arange(len(smaller.weights)), lightest, [lightest] * (n_parts - 1))
    shares = np.where(source == lightest, 1 / n_parts, 1)

    def divided(mixtures: Mixtures) -> tuple:
        return (
            mixtures.log_weights[..., source] + np.log(shares),
            tuple(centers[..., source, :] for centers in mixtures.centers),
            tuple(values[..., source, :] for values in mixtures.values),
            None if mixtures.slopes is None else mixtures.slopes[..., source, :],
        )

    runs = smaller.internal_runs()
    separated = smaller.internal_separated_coefficients
    note = (
        f"No likelier mixture was found than with k = {smaller.k}, "
        f"so components {lightest} to {k - 1} are equal parts of one."
    )
    return replace(
        smaller,
        k=k,
        n_starts=beaten.n_starts,
        n_agreeing=beaten.n_agreeing if are_same(smaller.loglik, beaten.loglik) else None,
        weights=smaller.weights[source] * shares,
        membership=smaller.membership[:, source] * shares,
        warnings=(*smaller.warnings, note),
        _point=divided(smaller.internal_mixture()),
        _runs=None if runs is None else divided(runs),
        _separated=None if separated is None else separated[source],
    )
