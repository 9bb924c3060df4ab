"""What fits and posteriors share: both are mixtures, with which to score and complete rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import log_softmax, softmax

from rankmix.data.errors import DataError, check_flag, check_whole, warn
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.text import counted
from rankmix.inference.clustering import stated_partial
from rankmix.inference.mixture.completion.completer import Completer
from rankmix.inference.mixture.completion.method import choose_rows
from rankmix.inference.mixture.components import Components
from rankmix.inference.mixture.monte_carlo.estimation import Evaluation, evaluate
from rankmix.inference.mixture.problem import SOLE_QUESTION, Mixtures, Problem, Shape, as_questions
from rankmix.inference.result import Result
from rankmix.models.family import Family

MAX_RESULT_CELLS = 5e8
_LOG_ONE = 1e-6  # with room for rounding


@dataclass(frozen=True, eq=False, repr=False)
class MixtureResult(Result):
    family: Family
    k: int
    shared_spread: bool
    noise: bool
    rankings: dict[str, Rankings]
    weights: np.ndarray
    membership: np.ndarray
    warnings: tuple[str, ...]

    @property
    def model(self) -> str:
        return self.family.name

    @property
    def data(self) -> Any:
        """The data that were fitted: Rankings, or a dict of them by question."""
        return self.internal_by_question(list(self.rankings.values()))

    @property
    def items(self) -> tuple[str, ...]:
        return self._sole(self.rankings, "items").items

    @property
    def labels(self) -> np.ndarray:
        """Each row's most probable component."""
        return self.membership.argmax(axis=1)

    @property
    def n_judges(self) -> int:
        return int(self.internal_judge_counts.sum())

    @property
    def internal_judge_counts(self) -> np.ndarray:
        """Each row's judges, or 0 where it ranks nothing."""
        tables = list(self.rankings.values())
        return tables[0].counts * np.any([table.internal_rows.lengths > 0 for table in tables], axis=0)

    @property
    def internal_shape(self) -> Shape:
        return Shape(self.k, self.shared_spread, self.noise)

    @property
    def internal_name(self) -> str:
        return self.model + " (shared spread)" * self.shared_spread + " + noise" * self.noise

    def internal_mixture(self) -> Mixtures:
        """One mixture that predicts: for a posterior, its draws side by side."""
        raise NotImplementedError

    def internal_components(self, mixtures: Mixtures) -> dict[str, Components]:
        parts = zip(self.rankings.items(), *mixtures[1:], strict=True)
        return {
            name: Components.internal_of(self.family, data, centers, values, self.noise)
            for (name, data), centers, values in parts
        }

    @property
    def questions(self) -> dict[str, Components]:
        raise NotImplementedError

    @property
    def centers(self) -> np.ndarray:
        return self._sole(self.questions, "centers").centers

    @property
    def params(self) -> dict[str, np.ndarray]:
        return self._sole(self.questions, "params").params

    @property
    def _headline(self) -> str:
        components = "1 component" if self.k == 1 else f"{self.k} components"
        return f"the {self.internal_name} model, with {components}, for {self.n_judges:,} judges"

    def _figures(self) -> dict[str, Any]:
        names = ("model", "k", "shared_spread", "noise", "n_judges", "weights", "warnings")
        figures = {name: getattr(self, name) for name in names}
        questions = {
            name: {**vars(q), "orderings": q.internal_orderings()} for name, q in self.questions.items()
        }
        return figures | (
            questions[SOLE_QUESTION] if [*questions] == [SOLE_QUESTION] else {"questions": questions}
        )

    def _sole(self, by_question: Mapping[str, Any], name: str) -> Any:
        if len(by_question) > 1:
            raise AttributeError(
                f"there are several questions; use .questions[{next(iter(by_question))!r}].{name}"
            )
        return next(iter(by_question.values()))

    def internal_by_question(self, results: list[Any]) -> Any:
        return (
            results[0]
            if list(self.rankings) == [SOLE_QUESTION]
            else dict(zip(self.rankings, results, strict=True))
        )

    def _matched(self, new: Any) -> dict[str, Rankings]:
        """New data over the fitted items. A question that is left out counts as unanswered."""
        if new is None:
            return self.rankings
        if not isinstance(new, Mapping):
            if len(self.rankings) > 1:
                raise DataError(f"pass a dict of rankings by question: {', '.join(self.rankings)}")
            new = dict.fromkeys(self.rankings, new)
        given = {}
        for name, table in new.items():
            if str(name) not in self.rankings:
                raise DataError(
                    f"the question {name!r} is not among those fitted: {', '.join(self.rankings)}"
                )
            fitted = self.rankings[str(name)]
            given[str(name)] = as_rankings(table, fitted.items, stated_partial(fitted))
        counts = next(iter(as_questions(given).values())).counts
        return {
            name: given[name] if name in given else _unanswered(fitted, counts)
            for name, fitted in self.rankings.items()
        }

    def _evaluate(self, tables: dict[str, Rankings]) -> tuple[Problem, Mixtures, Evaluation]:
        problem, mixture = Problem.of(self.family, tables, every_row=True), self.internal_mixture()
        with jax.enable_x64(True):
            found = evaluate(problem, mixture)
        if found.variance.any():
            error = np.sqrt(found.variance.max())
            warn(f"the rows' log probabilities are simulated, with standard errors of up to {error:.2g}")
        return problem, mixture, found

    def _scored(self, new: Any) -> tuple[np.ndarray, np.ndarray]:
        problem, _, found = self._evaluate(self._matched(new))
        membership = found.membership.reshape(len(problem), -1, len(self.weights)).sum(1)
        return membership[problem.places], found.by_row[problem.places]

    def predict_proba(self, new: Any) -> np.ndarray:
        """The (rows, components) memberships of new rows. Items are matched by name."""
        return self._scored(new)[0]

    def predict(self, new: Any) -> np.ndarray:
        """The most probable component of each new row."""
        return self.predict_proba(new).argmax(axis=1)

    def log_prob(self, new: Any) -> np.ndarray:
        """The log probability of each new row, for one judge: counts are not applied."""
        return self._scored(new)[1]

    def _completers(
        self, tables: dict[str, Rankings], component: int | None
    ) -> tuple[Problem, np.ndarray, Iterator[Completer]]:
        problem, mixture, found = self._evaluate(tables)
        chosen, size = np.arange(len(mixture.log_weights)), len(self.weights)
        log_shares = (mixture.log_weights[:, None] + sum(s.log_probs for s in found.scores)).T
        if tables is self.rankings:
            # A posterior has seen these rows already, so they must not weigh its draws a second time.
            log_shares = log_softmax(log_shares.reshape(len(problem), -1, size), axis=-1).reshape(
                len(problem), -1
            )
        if component is not None:
            if check_whole("component", component, 0) >= size:
                raise ValueError(f"component must be from 0 to {size - 1}, not {component}")
            chosen = chosen[component::size]
        shares = softmax(log_shares[:, chosen], axis=1)
        completers = (
            Completer(
                self.family, question, (centers[chosen], values[chosen]), shares, scores.log_probs[chosen].T
            )
            for question, scores, centers, values in zip(
                problem.questions, found.scores, *mixture[1:], strict=True
            )
        )
        return problem, shares, completers

    def impute(self, data: Any = None, *, component: int | None = None, leave_blank: bool = False) -> Any:
        """Each row's most probable completion, as Rankings; with several questions, a dict of them.

        Parameters
        ----------
        data : Rankings, optional
            The fitted data by default.
        component : int, optional
            Complete every row as if its judges belonged to this component.
        leave_blank : bool
            Leave the rows that rank nothing as they are. By default they get the likeliest ranking of
            all, with a warning.
        """
        leave_blank, tables = check_flag("leave_blank", leave_blank), self._matched(data)
        _check_size(tables, "imputed ranks", _row_count(tables), 1)
        problem, _, completers = self._completers(tables, component)
        answered = np.any([question.index >= 0 for question in problem.questions], axis=0)
        if (blank := int((~answered[problem.places]).sum())) and not leave_blank:
            warn(
                f"{counted(blank, 'row')} of {len(problem.places):,} ranked nothing, and got the likeliest "
                "ranking of all, which says nothing about those judges; leave_blank=True (--leave-blank) "
                "leaves such rows blank"
            )
        filled = (answered | (not leave_blank))[:, None]
        with jax.enable_x64(True):
            ranks = [completer.best() * filled for completer in completers]
        best = [Rankings(part, partial="top").internal_rows.take(problem.places) for part in ranks]
        return self.internal_by_question(
            [
                Rankings.internal_from_rows(rows, table.items, table.counts, "top", table.internal_covariates)
                for rows, table in zip(best, tables.values(), strict=True)
            ]
        )

    def rank_probabilities(self, data: Any = None, *, component: int | None = None) -> Any:
        """The (rows, item, rank) probabilities, given what each row states. Options are as for `impute`."""
        tables = self._matched(data)
        _check_size(tables, "rank probabilities", _row_count(tables), 2)
        problem, _, completers = self._completers(tables, component)
        with jax.enable_x64(True):
            return self.internal_by_question(
                [completer.probabilities()[problem.places] for completer in completers]
            )

    def sample_completions(
        self,
        draws: int,
        *,
        seed: int = 0,
        data: Any = None,
        component: int | None = None,
        per_judge: bool = False,
    ) -> Any:
        """Random completions for multiple imputation, as (draws, rows, items) ranks.

        Parameters
        ----------
        per_judge : bool
            Give each judge a completion of their own, as (draws, judges, items), with each row repeated by
            its count. Otherwise the judges of a row share one, which overstates how much the draws vary.
        data, component
            As for `impute`.
        """
        tables, rng = self._matched(data), np.random.default_rng(check_whole("seed", seed, 0))
        per_judge, counts = check_flag("per_judge", per_judge), next(iter(tables.values())).counts
        copies = check_whole("draws", draws) * (int(counts.sum()) if per_judge else len(counts))
        _check_size(tables, "completions", copies, 1)
        problem, shares, completers = self._completers(tables, component)
        places = np.repeat(problem.places, counts) if per_judge else problem.places
        if not len(places):
            return self.internal_by_question([np.zeros((draws, 0, m), np.int32) for m in problem.sizes])
        shared = (counts > 1) & ~_is_settled(problem)[problem.places]
        if shared.any() and not per_judge:
            warn(
                f"the {counts[shared].sum():,} judges of {counted(shared.sum(), 'incomplete row')} share one "
                "completion a row, so totals weighted by the counts vary too much between draws; "
                "per_judge=True draws one for each judge"
            )
        size = len(self.weights) if component is None else 1
        rows, labels = np.tile(places, draws), _draw_components(shares, size, places, draws, rng)
        with jax.enable_x64(True):
            drawn = [completer.draw(rows, labels, rng) for completer in completers]
        return self.internal_by_question([ranks.reshape(draws, len(places), -1) for ranks in drawn])

    def to_frame(self) -> pd.DataFrame:
        """A row for each input row, numbered from 1, with its most probable component and its memberships."""
        table = pd.DataFrame(self.membership).add_prefix("membership_")
        table.insert(0, "component", self.labels)
        table.insert(0, "row", np.arange(1, len(table) + 1))
        return table


def _draw_components(
    shares: np.ndarray, size: int, places: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """A component for each draw and row. Under a posterior, the rows of one draw share its parameters."""
    grouped = shares.reshape(len(shares), -1, size) + 1e-300
    turns = np.resize(rng.permutation(grouped.shape[1]), draws)
    return np.concatenate(
        [t * size + choose_rows(grouped[places, t], rng.random(len(places))) for t in turns]
    )


def _is_settled(problem: Problem) -> np.ndarray:
    """Whether each row has only one completion in every question."""
    settled = np.ones(len(problem), bool)
    for question in problem.questions:
        rows = question.by_row()
        settled &= (
            rows.sparse.lengths > 0 if problem.family.weak_orders else rows.log_completion_counts() < _LOG_ONE
        )
    return settled


def _unanswered(fitted: Rankings, counts: np.ndarray) -> Rankings:
    return Rankings(np.zeros((len(counts), fitted.n_items)), items=fitted.items, counts=counts, partial="top")


def check_cells(cells: int, what: str, advice: str) -> None:
    if cells > MAX_RESULT_CELLS:
        raise ValueError(
            f"the {what} would be {cells:,} numbers, past the limit of {MAX_RESULT_CELLS:,.0f}; {advice}"
        )


def _check_size(tables: dict[str, Rankings], what: str, copies: int, power: int) -> None:
    """`copies` is the rows, or the judges, times the draws."""
    each = sum(table.n_items**power for table in tables.values())
    fewer_rows = "pass some of the rows at a time, as in data[:1000]"
    check_cells(copies * each, what, fewer_rows if each <= MAX_RESULT_CELLS else "use sample_completions")


def _row_count(tables: dict[str, Rankings]) -> int:
    return len(next(iter(tables.values())))
