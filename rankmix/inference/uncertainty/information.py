"""The observed information of a mixture at fixed centres, and the spread of the judges' scores.

Judge i has the count n, the covariates x with a leading 1, and for component c the prior weight p[c], the
responsibility r[c] and the score s[c] of their answers. With g[c] = (x, s[c]) and h = (x, 0), their score in
the parameters of c is r[c] g[c] - p[c] h. By Louis (1982), the information between components c and d is

    complete - missing,   summed over the judges with their counts, where
    complete = (p[c] [c = d] - p[c] p[d]) h h'  +  r[c] [c = d] (the curvature of their answers)
    missing  = (r[c] [c = d] - r[c] r[d]) g[c] g[d]'

The meat of the sandwich (Huber, 1967) is the sum over the people of weight**2 score score'.
Every component has a log weight here, although only their differences matter. `covariance.py` sees to that.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy import sparse

from rankmix.inference.mixture.monte_carlo.estimation import affordable_scorer
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import build_scorers
from rankmix.inference.uncertainty.derivatives import ByDifferences, ByOffers, goes_by_offers, offered
from rankmix.inference.uncertainty.matrices import Layout, Matrix, add_products, add_to, beside, scaled
from rankmix.inference.uncertainty.simulated_scores import BySimulation
from rankmix.models.offers import Derivatives
from rankmix.planning import errors as planner

Differentiator: TypeAlias = Callable[[np.ndarray, np.ndarray, np.ndarray], Derivatives]

_NO_SCORE = 1e-3  # of a parameter's information, in its squared scores


class Judged(NamedTuple):
    """A problem's rows, with what the fit has found of each."""

    problem: Problem
    responsibilities: Float[np.ndarray, "components rows"]
    squared_weights: Float[np.ndarray, " rows"] | None  # summed over a row's people; None for no sandwich

    def take(self, rows: np.ndarray) -> "Judged":
        squares = None if self.squared_weights is None else self.squared_weights[rows]
        problem = self.problem.take(rows, self.problem.counts[rows])
        return Judged(problem, self.responsibilities[:, rows], squares)


def with_intercept(problem: Problem) -> Float[np.ndarray, "rows logits"]:
    ones = np.ones((len(problem), 1))
    return ones if problem.design is None else np.hstack([ones, problem.design])


class Information:
    """Sums over the judges, who come in batches so that their scores fit in memory.

    Attributes
    ----------
    observed, meat : (parameters, parameters)
    complete : the diagonal of the complete information, which gives each parameter's scale.
    leverage : for each parameter, the mean share of its information that one judge holds.
    noise : the largest relative error of a simulated curvature, or 0.
    """

    def __init__(self, judged: Judged, mixture: Mixtures, shape: Shape, is_exact: bool) -> None:
        self.mixture = mixture
        self.shape = shape
        self.is_exact = is_exact
        self.layout = Layout.of(mixture)
        size = self.layout.size
        self.is_robust = judged.squared_weights is not None
        self.observed = np.zeros((size, size))
        self.meat = np.zeros((size, size) if self.is_robust else (0, 0))
        self.complete = np.zeros(size)
        self.noise = 0.0
        self._held = np.zeros((2, size))  # the judges' squared scores, summed as they are and squared again
        batches = self._batches(judged.problem)
        for rows in batches:
            self._add(judged if len(batches) == 1 else judged.take(rows))

    @property
    def leverage(self) -> Float[np.ndarray, " parameters"]:
        total, squares = self._held
        # Where a single answer informs a parameter, the estimate makes its score 0.
        has_scores = total > _NO_SCORE * self.complete
        return np.divide(squares, total**2, out=np.ones_like(total), where=has_scores & (total > 0))

    @property
    def _needs_scores(self) -> bool:
        return self.is_robust or self.shape.size > 1

    def _batches(self, problem: Problem) -> list[np.ndarray]:
        cells = np.zeros(len(problem))
        for question, family, n_values in zip(
            problem.questions, problem.families, self.layout.n_values, strict=True
        ):
            if goes_by_offers(family, question.rows):
                by_answer = planner.offer_cells(offered(question.rows).sparse.lengths)
            else:
                by_answer = np.full(len(question.rows), n_values * self._needs_scores)
            # Judges who share an answer share its derivatives, but each has a score.
            cells += question.spread(
                by_answer / np.maximum(question.gather(np.ones((1, len(problem))))[0], 1)
            )
            cells += self._needs_scores * np.minimum(question.spread(1.0 * by_answer), n_values)
        batch = np.cumsum(cells * self.shape.size) // planner.BATCH_CELLS
        return np.split(np.arange(len(problem)), np.flatnonzero(np.diff(batch)) + 1)

    def _differentiators(self, problem: Problem) -> list[Differentiator | None]:
        """By question; None where these judges left it unanswered."""
        scorers = None
        ways: list[Differentiator | None] = []
        for q, (question, family) in enumerate(zip(problem.questions, problem.families, strict=True)):
            parametrization = family.internal_parametrization(question.rows.m)
            if not len(question.rows):
                ways.append(None)
                continue
            if goes_by_offers(family, question.rows):
                ways.append(ByOffers(family, question.rows))
                continue
            if self.is_exact:  # the same scorers as the fit had, whose programs are compiled
                scorers = scorers or [one and one.for_size(self.shape.size) for one in build_scorers(problem)]
                scorer = scorers[q]
            else:
                n_scorings = self.shape.k * planner.difference_scorings(parametrization.n_values)
                scorer = affordable_scorer(problem, question, n_scorings)
            if scorer is None:
                ways.append(BySimulation(family, question.rows))
            else:
                ways.append(ByDifferences(scorer, parametrization, self._needs_scores))
        return ways

    def _add(self, judged: Judged) -> None:
        problem = judged.problem
        ways = self._differentiators(problem)
        joint_scores = [self._add_curvature(judged, ways, c) for c in range(self.shape.size)]
        self.noise = max([self.noise, *(way.noise for way in ways if isinstance(way, BySimulation))])
        if not self._needs_scores:
            return

        covariates = with_intercept(problem)[:, : self.layout.n_logits]
        if self.shape.size > 1:
            self._add_mixing(judged, covariates, joint_scores)
        if self.is_robust:
            self._add_meat(judged, covariates, joint_scores)

    def _add_mixing(self, judged: Judged, covariates: np.ndarray, joint_scores: Sequence[Matrix]) -> None:
        """The complete information of the weights, less all that is missing."""
        layout, counts = self.layout, judged.problem.counts
        priors = np.exp(judged.problem.log_weights(self.mixture))
        shares = judged.responsibilities
        for c, d in product(range(self.shape.size), repeat=2):
            complete = counts * priors[c] * ((c == d) - priors[d])
            missing = counts * shares[c] * ((c == d) - shares[d])
            add_products(self.observed[layout.logits(c), layout.logits(d)], covariates, complete, covariates)
            add_products(
                self.observed[layout.block(c), layout.block(d)], joint_scores[c], -missing, joint_scores[d]
            )
            if c == d:
                self.complete[layout.logits(c)] += complete @ covariates**2

    def _add_meat(self, judged: Judged, covariates: np.ndarray, joint_scores: Sequence[Matrix]) -> None:
        layout = self.layout
        priors = np.exp(judged.problem.log_weights(self.mixture))
        scores = []
        for c, shares in enumerate(judged.responsibilities):
            in_logits = (shares - priors[c])[:, None] * covariates
            scores.append(beside([in_logits, scaled(shares, joint_scores[c][:, layout.n_logits :])]))
            self._add_held(judged, layout.logits(c), in_logits**2)
        for c, d in product(range(self.shape.size), repeat=2):
            add_products(
                self.meat[layout.block(c), layout.block(d)], scores[c], judged.squared_weights, scores[d]
            )

    def _add_curvature(self, judged: Judged, ways: Sequence[Differentiator | None], c: int) -> Matrix:
        """Add that of the answers under component c, and give its g."""
        problem = judged.problem
        expected_counts = problem.counts * judged.responsibilities[c]
        parts: list[Matrix] = [with_intercept(problem)[:, : self.layout.n_logits]]
        for q, (question, way) in enumerate(zip(problem.questions, ways, strict=True)):
            where = self.layout.values(c, q)
            if way is None or c >= self.shape.k:  # the noise has no values to estimate
                parts.append(sparse.csr_array((len(problem), self.layout.n_values[q])))
                continue
            weights = question.gather(expected_counts[None])[0]
            scores, curvature = way(self.mixture.centers[q][c], self.mixture.values[q][c], weights)
            add_to(self.observed[where, where], curvature)
            self.complete[where] += curvature.diagonal()
            if self._needs_scores:
                parts.append(question.given @ scores)
            if judged.squared_weights is not None:
                self._add_held(judged, where, scaled(judged.responsibilities[c], question.given @ scores**2))
        return beside(parts)

    def _add_held(self, judged: Judged, where: slice, held: Matrix) -> None:
        """A judge's squared scores stand for the information that they hold on each parameter."""
        self._held[0, where] += judged.problem.counts @ held
        self._held[1, where] += judged.squared_weights @ held**2
