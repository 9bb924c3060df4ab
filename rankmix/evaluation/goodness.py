"""rankmix.goodness_of_fit: what was observed beside what the model expects."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rankmix.data.display import Block, Displayed
from rankmix.data.errors import check_whole
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.data.text import ordering_text
from rankmix.inference.bayes.posterior import Posterior
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.monte_carlo.simulation import Censor, draw_labels, draw_rankings
from rankmix.inference.mixture.parameters import stack, take, thinned
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.progress import progress
from rankmix.models.rows import Rows

MAX_ITEMS = 300
_MAX_CELLS = 1e8
_USUAL_CELLS = 2e7
_SHOWN_RANKINGS = 20


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Displayed):
    """Observed counts of judges against their means over data simulated from the model.

    Attributes
    ----------
    tests : DataFrame
        A statistic and p-value for ``first_choices``, ``pairs`` and ``rankings``. A small p-value means
        misfit. That of ``rankings`` is NaN where rankings hardly ever repeat.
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

    def internal_pairs_by_misfit(self) -> pd.DataFrame:
        """Each pair once, in the order that fits worse, worst first."""
        table = self.pairs.iloc[np.argsort(-self.pairs["residual"].abs().to_numpy(), kind="stable")]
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
            self.first_choices.head(20),
            "The pairs that fit worst:",
            self.internal_pairs_by_misfit().head(5),
        ]


def goodness_of_fit(result: Fit | Posterior, *, replicates: int | None = None, seed: int = 0) -> Any:
    """Check a fit or a posterior against data simulated from it.

    Each simulated judge leaves out, or ties, what a real one did. The parameters were fitted to the same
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
    replicates = replicate_count(replicates, problem.n_judges, problem.sizes)
    draws = (
        stack([result.internal_mixture()])
        if isinstance(result, Fit)
        else thinned(result.internal_draws, replicates)
    )
    checks = []
    for q, (question, data) in enumerate(zip(problem.questions, result.rankings.values(), strict=True)):
        index = question.index[problem.judges()]
        rows = question.rows.take(index[index >= 0])

        def simulated(q: int = q, rows: Rows = rows) -> Iterator[np.ndarray]:
            censor = Censor(rows)
            for number in range(replicates):
                mixture = take(draws, number % len(draws.log_weights))
                labels = draw_labels(mixture.log_weights, len(rows), rng)
                ranks = draw_rankings(result.family, labels, mixture.centers[q], mixture.values[q], rng)
                yield ranks if result.family.weak_orders else censor.apply(ranks)

        checks.append(check_against(rows, data.items, simulated(), replicates))
    return result.internal_by_question(checks)


def replicate_count(replicates: int | None, judges: int, sizes: list[int]) -> int:
    if max(sizes) > MAX_ITEMS or judges * max(sizes) > _MAX_CELLS:
        raise ValueError(
            f"simulated checks take up to {MAX_ITEMS} items and {_MAX_CELLS:,.0f} ranks, and there are "
            f"{max(sizes):,} items and {judges:,} judges; check a sample, or compare held-out likelihoods"
        )
    if replicates is not None:
        return check_whole("replicates", replicates, 2)
    return int(np.clip(_USUAL_CELLS / (judges * sum(sizes)) // 20 * 20, 40, 500)) - 1


def p_values(statistics: np.ndarray) -> np.ndarray:
    """For each of some exchangeable statistics, the share that are at least as large."""
    ordered = np.sort(statistics)
    return (len(ordered) - np.searchsorted(ordered, statistics - 1e-9 * np.abs(statistics))) / len(ordered)


def _residuals(counts: np.ndarray) -> np.ndarray:
    # The observed set is pooled with the simulated ones, which keeps them exchangeable and the test exact.
    return (counts - counts.mean(0)) / np.sqrt(counts.var(0) + 1e-9)


def _table(counts: np.ndarray, **labels: Any) -> pd.DataFrame:
    observed, expected, sd = counts[0], counts[1:].mean(0), counts[1:].std(0, ddof=1)
    residual = (observed - expected) / np.maximum(sd, len(counts) ** -0.5)
    return pd.DataFrame(
        {**labels, "observed": observed, "expected": expected, "sd": sd, "residual": residual}
    )


def _tallies(lists: SparseRows, partial: str) -> tuple[np.ndarray, ...]:
    keys, first, times = np.unique(lists.hashes(1), return_index=True, return_counts=True)
    distinct = lists.take(first)
    shares = np.repeat(times, distinct.lengths) * (distinct.ranks == 1) / distinct.block_sizes()
    ahead = pair_counts(distinct, times.astype(float), partial)[0]
    return (
        np.bincount(distinct.items, shares, lists.n_items),
        ahead[~np.eye(len(ahead), dtype=bool)],
        keys,
        times,
    )


def check_against(
    rows: Rows, items: tuple[str, ...], simulated: Iterator[np.ndarray], replicates: int
) -> GoodnessOfFit:
    """Compare a row for each judge with simulated tables of the same judges."""
    partial = "subset" if rows.subset else "top"
    tallies = [_tallies(rows.sparse, partial)]
    with progress("simulating", replicates, "data set") as bar:
        for ranks in simulated:
            tallies.append(_tallies(Rankings(ranks, partial=partial).internal_rows, partial))
            bar.update()
    firsts, pairs, keys, times = zip(*tallies, strict=True)
    starts = np.cumsum([0, *map(len, keys)])
    cells, seen = np.unique(np.concatenate(keys), return_inverse=True)[1], np.concatenate(times)
    pooled = np.bincount(cells, seen) / len(tallies)
    deviance = np.add.reduceat(2 * seen * np.log(seen / pooled[cells]), starts[:-1])
    statistics = {
        "first_choices": (_residuals(np.array(firsts)) ** 2).sum(1),
        "pairs": (_residuals(np.array(pairs)) ** 2).sum(1),
    }
    tests = {
        name: (values[0], p_values(values)[0])
        for name, values in (statistics | {"rankings": deviance}).items()
    }
    if len(pooled) > 0.99 * seen.sum() and times[0].max() == 1:
        tests["rankings"] = (np.nan, np.nan)
    common = np.argsort(-times[0], kind="stable")[:_SHOWN_RANKINGS]
    counts = sparse.csr_array((seen.astype(float), cells, starts))[:, cells[common]].toarray()
    examples = rows.take(np.unique(rows.sparse.hashes(1), return_index=True)[1][common]).dense()
    first, second = np.array(items, object)[np.array(np.nonzero(~np.eye(len(items), dtype=bool)))]
    return GoodnessOfFit(
        pd.DataFrame.from_dict(tests, orient="index", columns=["statistic", "p_value"]).rename_axis("check"),
        _table(np.array(firsts), item=list(items)),
        _table(np.array(pairs), ahead=first, behind=second),
        _table(counts, ranking=[ordering_text(row, items) for row in examples]),
        replicates,
    )
