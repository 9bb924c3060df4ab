"""rankmix.goodness_of_fit: what was observed beside what the model expects.

Each data set gives a count x of rows, each by its judge's scaled survey weight, in each cell: an item as
first choice, a pair of items in one order, or a whole ranking. Its statistics are

    first choices, pairs    the sum over cells of (x - mean x)**2 / variance of x
    rankings                the deviance, 2 (the sum over the rankings that it holds of x log(x / mean x))
    judges                  as for one cell, with x the agreement among a judge's rows, if they have several

Means and variances pool the observed data set with the simulated ones, which keeps them exchangeable and
the test exact. In every array by data set, the observed one comes first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, UInt64
from scipy import sparse

from rankmix.data.display import Block, Displayed
from rankmix.data.errors import check_whole
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.data.text import ordering_text
from rankmix.evaluation.replicates import p_values, replicate_count
from rankmix.inference.bayes.posterior import Posterior
from rankmix.inference.diagnostics.cohorts import Cohorts
from rankmix.inference.diagnostics.consistency import consistency
from rankmix.inference.diagnostics.predictive import Replicator, RowsByPerson
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.parameters import Mixtures, stack, take, thinned
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.result import MixtureResult
from rankmix.inference.progress import progress
from rankmix.models.comparisons.family import HALF_WINS
from rankmix.models.observed import likelihood_of, read_rows
from rankmix.models.rows import Rows

_SHOWN_RANKINGS = 20
_SHOWN_ITEMS = 20
_SHOWN_PAIRS = 5
_VARIANCE_FLOOR = 1e-9  # a cell that never varies adds 0, and not 0 / 0
_MOSTLY_DISTINCT = 0.99  # with more distinct rankings for each judge, the deviance has nothing to compare


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Displayed):
    """Observed counts of rows against their means over data simulated from the model.

    Attributes
    ----------
    tests : DataFrame
        A statistic and p-value for ``first_choices``, ``pairs`` and ``rankings``. A small p-value means
        misfit. That of ``rankings`` is NaN where rankings hardly ever repeat, or hold draws that the model
        only counts as half wins. Where judges give several rows, ``judges`` checks how much those agree
        with each other, which shows groups that were missed.
    first_choices, pairs, rankings : DataFrame
        ``observed``, ``expected``, the simulated standard deviation ``sd``, and ``residual`` in those units.
        ``rankings`` has the most often observed ones.
    replicates : int
    """

    tests: pd.DataFrame
    first_choices: pd.DataFrame
    pairs: pd.DataFrame
    rankings: pd.DataFrame
    replicates: int
    internal_counts_judges: bool = True  # False where the rows are pairs, choices, or several from a judge

    def internal_pairs_by_misfit(self) -> pd.DataFrame:
        """Each pair once, in the order that fits worse, worst first."""
        misfit = self.pairs["residual"].abs().to_numpy()
        table = self.pairs.iloc[np.argsort(-misfit, kind="stable")]
        sides = [frozenset(pair) for pair in zip(table["ahead"], table["behind"], strict=True)]
        return table[~pd.Index(sides).duplicated()].reset_index(drop=True)

    def _blocks(self) -> list[Block]:
        head = (
            f"Goodness of fit, against {self.replicates} simulated data sets. A small p-value means misfit."
        )
        return [
            head,
            self.tests,
            "First choices:",
            self.first_choices.head(_SHOWN_ITEMS),
            "The pairs that fit worst:",
            self.internal_pairs_by_misfit().head(_SHOWN_PAIRS),
        ]


class _Tally(NamedTuple):
    """The rows of one data set, counted in each kind of cell."""

    first_choices: Float[np.ndarray, " items"]
    pairs: Float[np.ndarray, " ordered_pairs"]
    hashes: UInt64[np.ndarray, " distinct"]  # of its distinct rankings, rising
    repeats: Float[np.ndarray, " distinct"]  # the weight of the rows of each
    consistency: float


class _Design(NamedTuple):
    """What the observed and the simulated data sets share."""

    partial: str
    answers: RowsByPerson
    weights: Float[np.ndarray, " answers"]
    halves_draws: bool  # the model has no draws, and counts each that was observed as half a win a side


class _RankingCounts(NamedTuple):
    """A sparse table of data sets by distinct rankings, row after row."""

    judges: Float[np.ndarray, " entries"]
    rankings: Int[np.ndarray, " entries"]  # the column of each entry
    starts: Int[np.ndarray, " data_sets+1"]


def goodness_of_fit(result: Fit | Posterior, *, replicates: int | None = None, seed: int = 0) -> Any:
    """Check a fit or a posterior against data simulated from it.

    Each simulated judge has the survey weight and covariates of a real one, is shown the same items, and
    leaves out or ties as much, with one component for all their rows. The parameters were fitted to the same
    data and are not refitted, so the p-values err on the large side: a small one is firm evidence.

    Parameters
    ----------
    result : the result of `rankmix.fit` or `rankmix.sample_posterior`
    replicates : int, optional
        The number of simulated data sets: 499, or as few as 39 for large data.
    seed : int

    Returns
    -------
    GoodnessOfFit, or with several questions a dict of them.
    """
    if not isinstance(result, Fit | Posterior):
        raise ValueError("goodness_of_fit takes the result of rankmix.fit or rankmix.sample_posterior")
    problem = Problem.of(result.family, result.rankings)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    judges = result.internal_judges
    cohorts = Cohorts.of(problem, judges)
    replicates = replicate_count(
        replicates, cohorts.n_people, problem.sizes, _n_simulated_ranks(result, cohorts)
    )
    if isinstance(result, Fit):
        draws = stack([result.internal_mixture()])
    else:
        draws = thinned(result.internal_draws, replicates)
    everyone = RowsByPerson.of(judges, cohorts.judge_of_person(judges))
    checks = []
    for number, data in enumerate(result.rankings.values()):
        rows = read_rows(result.family.internal_plain, data)
        answers = everyone.keep(rows.sparse.lengths[everyone.input_row] > 0)
        weights = judges.weights[judges.of_row[answers.input_row]]
        halves_draws = likelihood_of(result.family, data) == HALF_WINS
        design = _Design("subset" if rows.subset else "top", answers, weights, halves_draws)
        replicator = Replicator(result, number, answers)
        simulated = _simulated_rows(replicator, draws, replicates, rng)
        checks.append(_check_against(replicator.rows, data, design, simulated, replicates))
    return result.internal_by_question(checks)


def _n_simulated_ranks(result: MixtureResult, cohorts: Cohorts) -> list[int]:
    """By question, the ranks in one simulated data set. A model of comparisons draws only those shown."""
    judges = result.internal_judges
    people = (judges.counts * (cohorts.of_judge >= 0))[judges.of_row]
    if result.family.internal_completes_rows:
        return [int(people.sum()) * m for m in result.internal_sizes]
    plain = result.family.internal_plain
    return [int(people @ read_rows(plain, data).sparse.lengths) for data in result.rankings.values()]


def _simulated_rows(
    replicator: Replicator, draws: Mixtures, replicates: int, rng: np.random.Generator
) -> Iterator[SparseRows]:
    """Data sets from each of the draws in turn."""
    for replicate in range(replicates):
        mixture = take(draws, replicate % len(draws.log_weights))
        labels = replicator.draw_labels(mixture, rng)
        yield replicator.draw(mixture, labels, rng)


def _check_against(
    rows: Rows, data: Rankings, design: _Design, simulated: Iterator[SparseRows], replicates: int
) -> GoodnessOfFit:
    """Compare the observed answers with simulated ones of the same judges."""
    items = data.items
    observed = _tally(rows.sparse, design)
    tallies = [observed]
    with progress("simulating", replicates, "data set") as bar:
        for lists in simulated:
            tallies.append(_tally(lists, design))
            bar.update()
    first_choices = np.array([tally.first_choices for tally in tallies])
    pairs = np.array([tally.pairs for tally in tallies])
    rankings = _ranking_counts(tallies)
    is_untestable = design.halves_draws or _hardly_repeat(rankings, len(rows))
    tests = {
        "first_choices": _test(_squared_residuals(first_choices)),
        "pairs": _test(_squared_residuals(pairs)),
        "rankings": (np.nan, np.nan) if is_untestable else _test(_deviances(rankings)),
    }
    if design.answers.are_several_each:
        tests["judges"] = _test(_squared_residuals(np.array([[tally.consistency] for tally in tallies])))
    ahead, behind = np.nonzero(~np.eye(len(items), dtype=bool))
    names = np.array(items, object)
    return GoodnessOfFit(
        pd.DataFrame.from_dict(tests, orient="index", columns=["statistic", "p_value"]).rename_axis("check"),
        first_choices=_table(first_choices, item=list(items)),
        pairs=_table(pairs, ahead=names[ahead], behind=names[behind]),
        rankings=_table_of_common_rankings(rankings, observed, rows, items),
        replicates=replicates,
        internal_counts_judges=data.kind == "rankings" and not design.answers.are_several_each,
    )


# Counts.


def _tally(lists: SparseRows, design: _Design) -> _Tally:
    partial, answers, weights, halves_draws = design
    hashes, examples, inverse = np.unique(lists.hashes(1), return_index=True, return_inverse=True)
    repeats = np.bincount(inverse, weights)
    distinct = lists.take(examples)
    # Items that tie for first share the judge.
    first_shares = np.repeat(repeats, distinct.lengths) * (distinct.ranks == 1) / distinct.block_sizes()
    first_choices = np.bincount(distinct.items, first_shares, lists.n_items)
    ahead, tied = pair_counts(distinct, repeats, partial)
    if halves_draws:
        ahead += tied / 2
    agreement = consistency(lists, partial, answers.person, weights) if answers.are_several_each else 0.0
    return _Tally(first_choices, ahead[~np.eye(len(ahead), dtype=bool)], hashes, repeats, agreement)


def _ranking_counts(tallies: Sequence[_Tally]) -> _RankingCounts:
    hashes = [tally.hashes for tally in tallies]
    _, rankings = np.unique(np.concatenate(hashes), return_inverse=True)
    judges = np.concatenate([tally.repeats for tally in tallies])
    return _RankingCounts(judges, rankings, starts=np.cumsum([0, *map(len, hashes)]))


# Statistics.


def _squared_residuals(counts: Float[np.ndarray, "data_sets cells"]) -> Float[np.ndarray, " data_sets"]:
    residuals = (counts - counts.mean(0)) / np.sqrt(counts.var(0) + _VARIANCE_FLOOR)
    return (residuals**2).sum(1)


def _deviances(counts: _RankingCounts) -> Float[np.ndarray, " data_sets"]:
    starts = counts.starts[:-1]
    means = np.bincount(counts.rankings, counts.judges) / len(starts)
    return np.add.reduceat(2 * counts.judges * np.log(counts.judges / means[counts.rankings]), starts)


def _hardly_repeat(counts: _RankingCounts, n_rows: int) -> bool:
    """Whether no observed ranking repeats, and almost no simulated one."""
    n_distinct = counts.rankings.max() + 1
    n_data_sets = len(counts.starts) - 1
    return n_distinct > _MOSTLY_DISTINCT * n_rows * n_data_sets and counts.starts[1] == n_rows


def _test(statistics: Float[np.ndarray, " data_sets"]) -> tuple[float, float]:
    """The observed statistic and its p-value."""
    return statistics[0], p_values(statistics)[0]


# Tables.


def _table(counts: Float[np.ndarray, "data_sets cells"], **labels: list[str] | np.ndarray) -> pd.DataFrame:
    """The observed counts against the simulated ones alone."""
    observed = counts[0]
    simulated = counts[1:]
    expected = simulated.mean(0)
    sd = simulated.std(0, ddof=1)
    least_sd = len(counts) ** -0.5  # that of a cell in which one data set differs by one judge
    residual = (observed - expected) / np.maximum(sd, least_sd)
    return pd.DataFrame(
        {**labels, "observed": observed, "expected": expected, "sd": sd, "residual": residual}
    )


def _table_of_common_rankings(
    counts: _RankingCounts, observed: _Tally, rows: Rows, items: tuple[str, ...]
) -> pd.DataFrame:
    common = np.argsort(-observed.repeats, kind="stable")[:_SHOWN_RANKINGS]
    table = sparse.csr_array((counts.judges, counts.rankings, counts.starts))
    columns = counts.rankings[common]  # the observed entries come first
    _, examples = np.unique(rows.sparse.hashes(1), return_index=True)
    texts = [ordering_text(row, items) for row in rows.take(examples[common]).dense()]
    return _table(table[:, columns].toarray(), ranking=texts)
