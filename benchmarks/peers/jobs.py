"""The jobs: their data, their peer, their measure and their target.

A job's data are a dict of tables, which both sides read from the same files. Where the peer takes no counts,
both sides get a row for each judge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

import rankmix as rm
from benchmarks.peers import scores

LABEL_SETS = ("iris", "wine", "glass", "vowel", "housing", "segment", "bodyfat")


class Job(NamedTuple):
    peer: str
    task: str  # its name in side_rankmix.py and sides.R
    tables: Callable
    score: Callable
    k: int = 1
    warm: float | None = None  # how many times faster rankmix must be
    whole: float | None = None  # the same, as a whole process with nothing cached
    least_score: float | None = None
    compare_scores: bool = True


def _table(name, *, by_judge=False):
    def tables(shared):
        table = pd.read_csv(shared / "data" / f"{name}.csv").drop(columns="voter", errors="ignore")
        if by_judge:
            table = table.loc[table.index.repeat(table.pop("count"))]
        return {"ranks": table}

    return tables


def _dublin_west(shared):
    """A ballot that leaves out only one candidate is complete too."""
    data = rm.read(shared / "data/preflib/00001-00000002.soi", partial="top")
    ranks = np.repeat(data.ranks, data.counts, axis=0)
    ranks = ranks[(ranks == 0).sum(axis=1) <= 1]
    return {"ranks": pd.DataFrame(np.where(ranks > 0, ranks, data.n_items)).add_prefix("item")}


def _european_values(shared):
    """Every fourth judge is held out. The peer's manual ties the two unranked goals last."""
    table = pd.read_csv(shared / "data/tables/european_values.csv")
    ranks, covariates, held = table.iloc[:, :4].fillna(3), table.iloc[:, 4:], table.index % 4 == 3
    return {
        "ranks": ranks[~held],
        "covariates": covariates[~held],
        "new_ranks": ranks[held],
        "new_covariates": covariates[held],
    }


def _label_rankings(shared):
    rng = np.random.default_rng(0)
    tables = {name: pd.read_csv(shared / "data/label_ranking" / f"{name}.csv") for name in LABEL_SETS}
    return {name: table.assign(fold=rng.permutation(len(table)) % 5) for name, table in tables.items()}


def _planted_map(shared):
    """1,000 judges rank 10 items by their distance on a plane, with noise."""
    rng = np.random.default_rng(0)
    distances = cdist(rng.normal(size=(1000, 2)), rng.normal(size=(10, 2))) + rng.normal(0, 0.25, (1000, 10))
    return {"ranks": pd.DataFrame(rankdata(distances, "min", axis=1)).add_prefix("item")}


def _arena(shared):
    """A row for each battle, in random order. Those in which both answers were bad are left out."""
    tallies = pd.read_csv(shared / "data/comparisons/arena_20240814.csv")
    kinds = {"a_wins": 1.0, "b_wins": 0.0, "ties": 0.5}
    sides = tallies[["model_a", "model_b"]].set_axis(["a", "b"], axis=1)
    parts = [sides.loc[sides.index.repeat(tallies[kind])].assign(outcome=won) for kind, won in kinds.items()]
    return {"battles": pd.concat(parts).sample(frac=1, random_state=0)}


_APA = _table("published/apa", by_judge=True)
_ALL_APA = _table("tables/apa_all_ballots", by_judge=True)
_ISR = {"peer": "Rankcluster", "task": "isr", "score": scores.log_likelihood}
_PLMIX = {"peer": "PLMIX", "task": "plackett_luce", "score": scores.plackett_luce_log_likelihood}
_MSMIX = {"peer": "MSmix", "task": "spearman", "score": scores.spearman_log_likelihood}
_TREE = {"peer": "ConsRankClass", "tables": _european_values, "score": scores.held_out_tau_x}
_LABELS = {"peer": "scikit-lr", "tables": _label_rankings, "score": scores.mean_tau}
_UNFOLDING = {"peer": "smacof", "task": "unfolding", "score": scores.mean_spearman}
JOBS = {
    "isr_apa": Job(**_ISR, tables=_APA, k=4, warm=100, whole=5),
    "isr_quiz": Job(**_ISR, tables=_table("tables/quiz"), k=3, warm=20),
    "isr_apa_all_ballots": Job(**_ISR, tables=_ALL_APA, k=4, warm=200),
    "isr_eurovision": Job(**_ISR, tables=_table("tables/eurovision"), k=5, warm=10),
    "kendall_apa": Job("rankdist", "kendall", _table("published/apa"), scores.log_likelihood, k=3, warm=1),
    "plackett_luce_dublin_west_k3": Job(**_PLMIX, tables=_dublin_west, k=3, warm=1),
    "plackett_luce_dublin_west_k6": Job(**_PLMIX, tables=_dublin_west, k=6, warm=1),
    "spearman_dublin_west_k3": Job(**_MSMIX, tables=_dublin_west, k=3, warm=5),
    "spearman_dublin_west_k6": Job(**_MSMIX, tables=_dublin_west, k=6, warm=5),
    "bayes_dublin_west": Job("BayesMallows", "short_chain", _dublin_west, scores.least_ess, k=3, warm=20),
    "bayes_potato": Job("BayesMallows", "long_chain", _table("tables/potato"), scores.theta_moments),
    "medians_emond_mason": Job(
        "ConsRank", "every_median", _table("tables/emond_mason"), scores.every_median, warm=100
    ),
    "median_us_states": Job("ConsRank", "one_median", _table("tables/us_states"), scores.one_median, warm=1),
    "cca_apa": Job("ConsRankClass", "cca", _APA, scores.cca_loss, k=4, warm=30),
    "tree_european_values": Job(**_TREE, task="tree", warm=20),
    "tree_european_values_cv": Job(**_TREE, task="validated_tree", warm=20),
    "tree_labels_unpruned": Job(**_LABELS, task="unpruned", warm=1, compare_scores=False),
    "tree_labels_pruned": Job(**_LABELS, task="pruned"),
    "unfold_breakfast": Job(**_UNFOLDING, tables=_table("tables/breakfast"), warm=10, least_score=0.78),
    "unfold_1000_judges": Job(**_UNFOLDING, tables=_planted_map, warm=100),
    "standings_arena": Job("evalica", "standings", _arena, scores.half_win_loss, warm=3),
}
