"""Imputation for whole tables. Under a mixture, a complete ranking x that agrees with the row y has

    P(x | y) = sum_j  P(j | y) P(x | y, component j)

This module finds the responsibilities P(j | y), which draw on all of a judge's questions. A `Completer`
then treats each question alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import log_softmax, softmax

from rankmix.data.errors import check_whole, warn
from rankmix.data.judges import Judges
from rankmix.data.rankings import Rankings
from rankmix.data.text import counted
from rankmix.inference.mixture.completion.by_settings import BySettings, leaves_open
from rankmix.inference.mixture.completion.completer import Completer
from rankmix.inference.mixture.completion.method import choose_rows
from rankmix.inference.mixture.groups.design import GroupDesign
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.prediction import MAX_RESULT_CELLS, check_cells, score_rows
from rankmix.inference.mixture.problem import Problem, has_same_ranking, judges_of
from rankmix.models.family import Family
from rankmix.models.regression.family import Regression
from rankmix.models.regression.settings import Settings
from rankmix.models.rows import Rows

_LOG_ONE = 1e-6  # with room for rounding
_LEAST_RESPONSIBILITY = 1e-300  # leaves a choice at a draw under which a row is all but impossible

_Index: TypeAlias = np.ndarray | slice


class _Conditioned(NamedTuple):
    """A mixture given the distinct rows."""

    problem: Problem
    responsibilities: Float[np.ndarray, "rows components"]
    completers: Iterator[Completer | BySettings]  # by question, one at a time since their tables are large


@dataclass(frozen=True, eq=False)
class Imputer:
    """Each method gives a list with an entry for each question."""

    family: Family
    mixture: Mixtures  # for a posterior, its draws side by side
    n_components: int  # of one draw
    tables: dict[str, Rankings]
    were_fitted: bool  # whether the mixture was estimated from these very rows
    component: int | None  # the one to which all judges are taken to belong
    groups: GroupDesign | None = None

    def best(self, leave_blank: bool) -> list[Rankings]:
        """Each row's most probable completion."""
        _check_size("imputed ranks", len(self._counts), sum(self._sizes))
        problem, _, completers = self._condition(leave_blank)
        answered = np.any([question.is_answered for question in problem.questions], axis=0)
        n_blank = int((~answered[problem.places]).sum())
        if n_blank and not leave_blank:
            which = "of all, which says nothing about those judges"
            if self.groups is not None or self.family.internal_varies_by_row:
                which = "for their covariates, which is all that is known of those judges"
            warn(
                f"{counted(n_blank, 'row')} of {len(problem.places):,} ranked nothing, and got the likeliest "
                f"ranking {which}; leave_blank=True (--leave-blank) leaves such rows blank"
            )
        with jax.enable_x64(True):
            by_question = [completer.best() for completer in completers]
        imputed = []
        for ranks, table in zip(by_question, self.tables.values(), strict=True):
            if leave_blank:
                ranks[~answered] = 0
            rows = Rankings(ranks, partial="top").internal_rows.take(problem.places)
            imputed.append(table.internal_with(rows=rows, partial="top", kind="rankings", notes=()))
        return imputed

    def probabilities(self) -> list[Float[np.ndarray, "rows items ranks"]]:
        _check_size("rank probabilities", len(self._counts), sum(m**2 for m in self._sizes))
        problem, _, completers = self._condition()
        with jax.enable_x64(True):
            return [completer.probabilities()[problem.places] for completer in completers]

    def draw(
        self, n_draws: int, per_judge: bool, rng: np.random.Generator
    ) -> list[Int[np.ndarray, "draws rows items"]]:
        """Random completions of each input row or, if `per_judge`, of each of its judges."""
        counts = self._counts
        n_completed = int(counts.sum()) if per_judge else len(counts)
        _check_size("completions", n_draws * n_completed, sum(self._sizes))
        problem, responsibilities, completers = self._condition()
        if not n_completed:
            return [np.zeros((n_draws, 0, m), np.int32) for m in self._sizes]
        if per_judge:
            rows = np.repeat(problem.places, counts)
            people = _people(self._judges, counts)
        else:
            rows = problem.places
            people = self._judges.of_row
            _warn_of_shared_completions(problem, counts, self._completed_rows(people)[0])
        own, completion_of_row = self._completed_rows(people)
        rows = rows[own]
        people = people[own]

        n_choices = self.n_components if self.component is None else 1
        labels = _draw_labels(
            responsibilities.reshape(len(problem), -1, n_choices), rows, people, n_draws, rng
        )
        rows = np.tile(rows, n_draws)
        with jax.enable_x64(True):
            by_question = [completer.draw(rows, labels, rng) for completer in completers]
        return [ranks.reshape(n_draws, len(people), -1)[:, completion_of_row] for ranks in by_question]

    def _completed_rows(self, people: Int[np.ndarray, " rows"]) -> tuple[_Index, _Index]:
        """The rows that get a completion of their own, and which of those each row shows."""
        if not has_same_ranking(self.tables):
            return slice(None), slice(None)
        _, first_rows, person_of_row = np.unique(people, return_index=True, return_inverse=True)
        return first_rows, person_of_row

    @property
    def _counts(self) -> Int[np.ndarray, " rows"]:
        return next(iter(self.tables.values())).counts

    @property
    def _judges(self) -> Judges:
        return judges_of(self.tables)

    @property
    def _sizes(self) -> list[int]:
        return [table.n_items for table in self.tables.values()]

    def _condition(self, leave_blank: bool = False) -> _Conditioned:
        mixture = self.mixture
        problem = Problem.of(self.family, self.tables, every_row=True, groups=self.groups)
        by_question = score_rows(problem, mixture).scores
        log_joint = (problem.log_weights(mixture) + sum(scores.log_probs for scores in by_question)).T
        if self.were_fitted:
            # A posterior has seen these rows already, so they must not weigh its draws a second time.
            by_draw = log_joint.reshape(len(problem), -1, self.n_components)
            log_joint = log_softmax(by_draw, axis=-1).reshape(len(problem), -1)

        allowed = self._allowed_components()
        responsibilities = softmax(log_joint[:, allowed], axis=1)
        settings = self._settings(leave_blank)
        if settings or (self._judges.give_several_rows and not has_same_ranking(self.tables)):
            # Each row is completed by itself, with the responsibilities that all its judge's rows give.
            judge_places = problem.places
            apart = {name: table.internal_with(judges=None) for name, table in self.tables.items()}
            strata = np.vstack([judge_places, *(own.of_row for own in settings)])
            problem = Problem.of(self.family, apart, every_row=True, strata=strata)
            responsibilities = responsibilities[judge_places[problem.examples()]]
            by_question = score_rows(problem, mixture._replace(slopes=None)).scores

        def completer(q: int) -> Completer | BySettings:
            rows = problem.questions[q].by_row()
            known = mixture.values[q][allowed], responsibilities, by_question[q].log_probs[allowed].T
            if not settings:
                return Completer(self.family, rows, mixture.centers[q][allowed], *known)
            own = settings[q]._replace(of_row=settings[q].of_row[problem.examples()])
            return BySettings(self.family.internal_plain, Rows(rows.sparse, rows.subset), own, *known)

        return _Conditioned(problem, responsibilities, map(completer, range(len(self.tables))))

    def _settings(self, leave_blank: bool) -> list[Settings]:
        """By question, under `worths_by`. Only a row that is to be completed needs all its covariates."""
        if not isinstance(self.family, Regression):
            return []
        is_answer = np.any([table.internal_rows.lengths > 0 for table in self.tables.values()], axis=0)
        is_wanted = is_answer | (not leave_blank)
        return [
            Settings.of(design, table, (leaves_open(Rows(table.internal_rows)) & is_wanted)[:, None])
            for design, table in zip(self.family.designs, self.tables.values(), strict=True)
        ]

    def _allowed_components(self) -> Int[np.ndarray, " components"]:
        """All the mixture's components, or the chosen one of each draw."""
        every = np.arange(len(self.mixture.log_weights))
        if self.component is None:
            return every
        if check_whole("component", self.component, 0) >= self.n_components:
            raise ValueError(f"component must be from 0 to {self.n_components - 1}, not {self.component}")
        return every[self.component :: self.n_components]


def _people(judges: Judges, counts: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " repeated_rows"]:
    """Who gave each row, once the rows are repeated by their counts."""
    sizes = counts[judges.first_row]
    first_person = (np.cumsum(sizes) - sizes)[judges.of_row]
    first_copy = np.cumsum(counts) - counts
    copy_number = np.arange(counts.sum()) - np.repeat(first_copy, counts)
    return np.repeat(first_person, counts) + copy_number


def _draw_labels(
    responsibilities: Float[np.ndarray, "distinct posterior_draws components"],
    rows: Int[np.ndarray, " rows"],
    people: Int[np.ndarray, " rows"],
    n_draws: int,
    rng: np.random.Generator,
) -> Int[np.ndarray, " draws*rows"]:
    """A component for each imputation and row. Its rows share a posterior draw, and a person's a label."""
    _, n_posterior_draws, n_components = responsibilities.shape
    responsibilities = responsibilities + _LEAST_RESPONSIBILITY
    labels = []
    for posterior_draw in np.resize(rng.permutation(n_posterior_draws), n_draws):
        uniform_of_person = rng.random(people.max() + 1)
        within_draw = choose_rows(responsibilities[rows, posterior_draw], uniform_of_person[people])
        labels.append(posterior_draw * n_components + within_draw)
    return np.concatenate(labels)


def _warn_of_shared_completions(
    problem: Problem, counts: Int[np.ndarray, " input_rows"], own: _Index
) -> None:
    counts = counts[own]
    if counts.max() <= 1:
        return
    shared = (counts > 1) & ~_is_settled(problem)[problem.places[own]]
    if shared.any():
        warn(
            f"the {counts[shared].sum():,} judges of {counted(shared.sum(), 'incomplete row')} share one "
            "completion a row, so totals weighted by the counts vary too much between draws; "
            "per_judge=True draws one for each judge"
        )


def _is_settled(problem: Problem) -> Bool[np.ndarray, " rows"]:
    """Whether each row has only one completion in every question."""
    settled = np.ones(len(problem), bool)
    for question in problem.questions:
        rows = question.by_row()
        if problem.family.weak_orders:
            settled &= rows.sparse.lengths > 0
        else:
            settled &= rows.log_completion_counts() < _LOG_ONE
    return settled


def _check_size(what: str, n_rows: int, cells_per_row: int) -> None:
    if cells_per_row <= MAX_RESULT_CELLS:
        advice = "pass some of the rows at a time, as in data[:1000]"
    else:
        advice = "use sample_completions"
    check_cells(n_rows * cells_per_row, what, advice)
