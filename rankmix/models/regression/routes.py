"""The way to the exact likelihood of rows with their own worths.

pairs                                 one margin a row (`pairs.py`)
rows that share their covariates      the plain likelihood, at those covariates' worths
rows of choices                       the plain likelihood of subsets, with each offer as an item of its own
mbt; gaps and large ties              a recursion over sets for each row, at its own worths
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from rankmix.kernels import subsets
from rankmix.models.comparisons.family import HALF_WINS, OUTCOME, UNPLACED, ComparisonFamily
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood, Route
from rankmix.models.likelihoods.routes import cheapest_route
from rankmix.models.observed import reads_lists
from rankmix.models.offers import chooses_among_offers, offer_rows
from rankmix.models.regression.base import OF_FLAT_VALUES
from rankmix.models.regression.choices import choice_rows
from rankmix.models.regression.likelihoods import OfferLikelihood, OwnWorths
from rankmix.models.regression.pairs import MarginLikelihood
from rankmix.models.regression.rows import DesignedRows
from rankmix.models.regression.tables import Table
from rankmix.planning import regression as planner


class _Part(NamedTuple):
    members: Int[np.ndarray, " rows"]
    route: Route
    kinds: Int[np.ndarray, " offers"]
    block_lengths: Int[np.ndarray, " blocks"]


def regression_route(plain: Family, rows: DesignedRows) -> Route | None:
    """None where the exact likelihood is out of reach."""
    if plain.name not in rows.routes:
        rows.routes[plain.name] = _pair_route(plain, rows) or _offer_route(plain, rows)
    return rows.routes[plain.name]


def _n_others(plain: Family) -> int:
    return len(plain.tie_sizes or ()) if isinstance(plain, ComparisonFamily) else 0


def _cells_per_kind(rows: DesignedRows) -> float:
    return rows.matrix.nnz / rows.matrix.shape[0]


def _pair_route(plain: Family, rows: DesignedRows) -> Route | None:
    kinds = rows.kinds_offered
    if not chooses_among_offers(plain) or (kinds.lengths != 2).any() or rows.kinds.gapped:
        return None
    if not (rows.subset or rows.m == 2):
        return None
    ties = plain.ties if isinstance(plain, ComparisonFamily) else None
    tie_sizes = plain.tie_sizes if isinstance(plain, ComparisonFamily) else ()
    if ties == OUTCOME and tie_sizes != (2,) and (tie_sizes or rows.kinds.tied):
        return None
    matrix = rows.matrix
    m, n_values = rows.m, matrix.shape[1] + _n_others(plain)

    def build() -> Likelihood:
        differences = Table.of(matrix[kinds.items[::2]] - matrix[kinds.items[1::2]])
        is_tie = kinds.ranks[1::2] == 1
        return MarginLikelihood(
            OF_FLAT_VALUES, m, n_values, differences, is_tie, ties in (OUTCOME, HALF_WINS), bool(tie_sizes)
        )

    return Route(planner.margin_cost(len(rows), _cells_per_kind(rows) + 1, n_values), build)


def _offer_route(plain: Family, rows: DesignedRows) -> Route | None:
    parts = _parts(plain, rows)
    if parts is None:
        return None
    kinds = np.concatenate([part.kinds for part in parts])
    lengths = np.concatenate([part.block_lengths for part in parts])
    m, matrix, n_others = rows.m, rows.matrix, _n_others(plain)

    def build() -> Likelihood:
        return OfferLikelihood(
            OF_FLAT_VALUES,
            m,
            n_values=matrix.shape[1] + n_others,
            parts=tuple(part.route.build() for part in parts),
            positions=np.argsort(np.concatenate([part.members for part in parts])).astype(np.int32),
            table=Table.of(matrix[kinds]),
            block=np.repeat(np.arange(len(lengths), dtype=np.int32), lengths),
            block_starts=np.append(0, np.cumsum(lengths)).astype(np.int32),
            longest=int(lengths.max()),
            n_others=n_others,
        )

    scoring = sum(part.route.cost for part in parts)
    return Route(planner.offer_cost(scoring, len(kinds), _cells_per_kind(rows)), build)


def _parts(plain: Family, rows: DesignedRows) -> list[_Part] | None:
    every = np.arange(len(rows))
    if rows.is_shared and not (rows.subset and chooses_among_offers(plain)):
        shared = _shared_part(plain, rows, every, np.arange(rows.m))
        return None if shared is None else [shared]
    needs_sets = rows.sparse.gapped if chooses_among_offers(plain) else np.ones(len(rows), bool)
    of_choices = None if needs_sets.all() else _choice_part(plain, rows, every[~needs_sets])
    if of_choices is None:
        is_whole = (rows.kinds_offered.lengths == rows.m).all() and not rows.is_shared
        return _set_parts(plain, rows, every) if is_whole else None
    others = _set_parts(plain, rows, every[needs_sets]) if needs_sets.any() else []
    return None if others is None else [of_choices, *others]


def _shared_part(
    plain: Family, rows: DesignedRows, members: Int[np.ndarray, " rows"], kinds: Int[np.ndarray, " items"]
) -> _Part | None:
    route = cheapest_route(plain, rows.plain.take(members))
    return None if route is None else _Part(members, route, kinds, np.array([rows.m]))


def _choice_part(plain: Family, rows: DesignedRows, members: Int[np.ndarray, " rows"]) -> _Part | None:
    choices = choice_rows(rows if len(members) == len(rows) else rows.take(members))
    route = cheapest_route(plain, offer_rows(choices))
    kinds = choices.sparse
    return None if route is None else _Part(members, route, kinds.items, kinds.lengths)


def kinds_by_item(rows: DesignedRows) -> Int[np.ndarray, "rows items"]:
    """For rows that offer every item. The unlisted ones stand in their own order, after the listed."""
    ranks = rows.dense()
    items = np.argsort(np.where(ranks > 0, ranks, UNPLACED), axis=1, kind="stable")
    kinds = np.zeros_like(ranks)
    np.put_along_axis(kinds, items, rows.kinds_offered.items.reshape(ranks.shape), axis=1)
    return kinds


def _set_parts(plain: Family, rows: DesignedRows, members: Int[np.ndarray, " rows"]) -> list[_Part] | None:
    own = rows.take(members)
    m = rows.m
    kinds = kinds_by_item(own)
    distinct, setting = np.unique(kinds, axis=0, return_inverse=True)
    cost = planner.own_worths_cost(len(own), m) if m <= subsets.MAX_ITEMS else np.inf
    if planner.shares_settings(len(distinct), cost):
        groups = [members[setting.ravel() == number] for number in range(len(distinct))]
        parts = [_shared_part(plain, rows, *group) for group in zip(groups, distinct, strict=True)]
        if all(parts):
            return [part for part in parts if part]
    if m > subsets.MAX_ITEMS:
        return None

    def build() -> Likelihood:
        listed = own.listing() if reads_lists(plain, own.kinds, m) else own.dense()
        return OwnWorths(plain, kinds.size, listed, m, own.subset)

    return [_Part(members, Route(cost, build), kinds.ravel(), np.full(len(own), m))]
