"""What the families with a worth for each item share. Inside, the parameters are log worths."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Dirichlet, Distribution, constraints
from scipy import sparse

from rankmix.data.pairs import sides_of_unranked
from rankmix.models.distribution import RankingDistribution
from rankmix.models.family import Family, Parameter
from rankmix.models.rows import Rows

_MAX_LOG_WORTH = 30.0  # so that every fitted worth is positive in single precision
_NAMED = 8
_SAMPLED_ROWS = 50_000


class WorthFamily(Family):
    has_center = False

    def log_worth_range(self, m: int) -> float:
        """The typical difference between the best and the worst item's log worths."""
        raise NotImplementedError

    def parameters(self, m: int) -> dict[str, Parameter]:
        return {"log_worth": Parameter(-_MAX_LOG_WORTH, _MAX_LOG_WORTH, 0.0, shape=(m,), uniform=0.0)}

    def count_parameters(self, m: int) -> int:
        return m - 1

    def report(self, values: Any, m: int) -> dict[str, Any]:
        worth = np.e ** (values - values.max(-1, keepdims=True))
        return {"worth": worth / worth.sum(-1, keepdims=True)}

    def values_of(self, reported: dict[str, Any], m: int) -> Array:
        return jnp.log(jnp.asarray(reported["worth"], dtype=float))

    def priors(self, m: int) -> dict[str, Distribution]:
        return {"worth": Dirichlet(np.ones(m))}

    def initial_values(self, rankings: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        m = rankings.shape[1]
        return (0.5 - (rankings - 1) / (m - 1)) * np.minimum(self.log_worth_range(m) * strengths[:, None], 20)

    def modal_ranking(self, centers: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.argsort(np.argsort(-values, axis=-1, kind="stable"), axis=-1).astype(np.int32) + 1

    def fitted_cautions(self, values: np.ndarray) -> list[str]:
        return [
            f"The worths of component {number} span nearly all of their range, a ratio of "
            f"exp({2 * _MAX_LOG_WORTH:.0f}), so the likelihood may be below its maximum. "
            "The kendall model suits judges who agree so closely."
            for number in np.flatnonzero(np.ptp(values, axis=1) > 1.9 * _MAX_LOG_WORTH)
        ]

    def cautions(self, rows: Rows, counts: np.ndarray, items: tuple[str, ...]) -> list[str]:
        """Maximum-likelihood worths exist only where every item beats every other through some chain."""
        from scipy.sparse.csgraph import connected_components  # slow to import

        m, judged = rows.m, np.flatnonzero(counts)
        # Some of the rows usually settle it, and the graph of all of them is large.
        for step in sorted({len(judged) // _SAMPLED_ROWS + 1, 1}, reverse=True):
            graph = _beats(rows.take(judged[::step]))
            strong = connected_components(graph, connection="strong")[1][:m]
            if (strong == strong[0]).all():
                return []

        def named(mask: np.ndarray) -> str:
            names = [items[j] for j in np.flatnonzero(mask)]
            return ", ".join(names[:_NAMED]) + (
                f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
            )

        wins, losses = graph.sum(axis=1)[:m] > 0, graph.sum(axis=0)[:m] > 0
        weak = connected_components(graph, connection="weak")[1][:m]
        apart = weak != np.bincount(weak).argmax()
        one_way = (strong != np.bincount(strong).argmax()) & wins & losses & ~apart
        findings = [
            (losses & ~wins, "never win a comparison"),
            (wins & ~losses, "never lose a comparison"),
            (apart, "are not connected to the other items by any comparison"),
            (one_way, "are only ever ahead of, or only ever behind, the other items"),
        ]
        causes = "; ".join(f"these {finding}: {named(mask)}" for mask, finding in findings if mask.any())
        return [
            "The data do not determine every worth. Of the items, "
            f"{causes}. Their worths are finite but arbitrary."
        ]


def _beats(rows: Rows) -> sparse.csr_array:
    """A graph on the items with the same chains of wins as the rows have."""
    lists, m = rows.sparse, rows.m
    opens, owner = lists.opens_block(), lists.row_of_entry()
    block = np.cumsum(opens, dtype=np.int32) - 1
    members = sparse.csr_array((np.ones(len(block), bool), (block, lists.items)), (block[-1] + 1, m))
    followed = np.flatnonzero(np.diff(owner[opens]) == 0)
    graph = members[followed].T @ members[followed + 1]
    if rows.subset or not rows.kinds.short:
        return graph
    # An item that leads the unranked beats all but those listed with it in each such row.
    leads, trails = sides_of_unranked(lists)
    listed = sparse.csr_array((np.ones(len(block), np.int32), lists.items, lists.indptr), (len(lists), m))
    return graph + _against_unranked(listed, leads) + _against_unranked(listed, trails).T


def _against_unranked(listed: sparse.csr_array, flags: np.ndarray) -> sparse.csr_array:
    """Edges from each flagged item to the items that some row which flags it leaves unranked."""
    m = listed.shape[1]
    flagged = sparse.csr_array(
        (flags.astype(np.int32), listed.indices, listed.indptr), listed.shape
    ).T.tocsr()
    times, blocks = flagged.sum(axis=1), []
    for start in range(0, m, 256):
        together = (flagged[start : start + 256] @ listed).toarray()
        blocks.append(sparse.csr_array(together < times[start : start + 256, None]))
    return sparse.vstack(blocks, format="csr")


class WorthDistribution(RankingDistribution):
    arg_constraints = {"worth": constraints.independent(constraints.positive, 1)}  # noqa: RUF012
