"""The Plackett-Luce likelihood of many lists of few items, which share the sets that they choose from.

With u the log worths, a list's log probability is

    the sum of u over the set that it chose - the sum, over the sets S that it chose from, of log(S's worth)

However many rows there are, m items have only 2**m sets. So each *term* above is computed once for every set,
a row looks up its own, and weighted rows reduce to how often each term occurs.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.axes import AnyArray, Ranks, Scalar
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood, Route, Tally, Weights
from rankmix.models.likelihoods.choices import ChoosesByWorth
from rankmix.models.observed import reads_lists
from rankmix.models.parameters import Params
from rankmix.models.rows import Listing, Rows
from rankmix.planning import likelihoods as planner

# With the components as the last axis, each lookup copies a run of memory, which is twice as fast.
Terms: TypeAlias = Float[Array, " terms *components"]

_PAGE_ROWS = 1024  # stay in the processor's cache


class Pages(NamedTuple):
    term_of_row: Int[AnyArray, "pages choices+1 page_rows"]
    counts: Float[AnyArray, "pages page_rows"]
    n_terms: Int[AnyArray, " pages"]  # of the page's longest row


def choice_set_route(family: Family, rows: Rows) -> Route | None:
    if not (isinstance(family, ChoosesByWorth) and reads_lists(family, rows.kinds, rows.m)):
        return None
    n_choices = min(rows.longest, rows.m - 1)
    if not planner.sharing_sets_pays(len(rows), n_choices, rows.m):
        return None
    cost = planner.choice_set_cost(len(rows), n_choices, rows.m)
    return Route(cost, lambda: ChoiceSetLikelihood.of(family, rows))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChoiceSetLikelihood(Likelihood):
    """A set is a number with a bit for each item. Its term as a chosen set comes 2**m after its other."""

    term_of_row: Int[AnyArray, "choices+1 rows"]  # the chosen set first; the empty one, 0, pads

    @classmethod
    def of(cls, family: Family, rows: Rows) -> "ChoiceSetLikelihood":
        lists, m = rows.sparse, rows.m
        row = lists.row_of_entry()
        bits = 1 << lists.items.astype(np.int32)
        running = np.append(0, np.cumsum(bits, dtype=np.int64))
        offered = np.diff(running[lists.indptr])[row] if rows.subset else 2**m - 1
        remaining = offered - (running[:-1] - running[lists.indptr[row]])
        is_choice = remaining != bits  # the last item left is no choice

        term_of_row = np.zeros((min(rows.longest, m - 1) + 1, len(rows)), np.int32)
        term_of_row[0] = 2**m + np.bincount(row, bits * is_choice, len(rows))
        term_of_row[1 + lists.position_in_row()[is_choice], row[is_choice]] = remaining[is_choice]
        return cls(family, m, term_of_row)

    @property
    def _members(self) -> Float[Array, "sets items"]:
        return (jnp.arange(2**self.m)[:, None] >> jnp.arange(self.m) & 1).astype(float)

    def _terms(self, log_worths: Float[Array, " items *components"]) -> Terms:
        members = self._members.astype(log_worths.dtype)
        set_worths = (members @ jnp.exp(log_worths)).at[0].set(1)
        return jnp.concatenate([-jnp.log(set_worths), members @ log_worths])

    def _log_worths(self, values: Float[Array, "components items"]) -> Float[Array, "items components"]:
        return jax.vmap(lambda own: self.family.bind(own, self.m)["log_worth"])(values).T

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        return _row_sums(self._terms(params["log_worth"]), self.term_of_row, len(self.term_of_row))

    def log_probs(
        self, centers: Int[Array, "components items"], values: Float[Array, "components items"]
    ) -> Float[Array, "components rows"]:
        return _row_sums(self._terms(self._log_worths(values)), self.term_of_row, len(self.term_of_row)).T

    def summarize(self, weights: Weights) -> Terms:
        return _counted(jnp.zeros(2 * 2**self.m), self.term_of_row, len(self.term_of_row), weights)

    def objective(self, center: Ranks, params: Params, summary: Terms) -> Scalar:
        return summary @ self._terms(params["log_worth"])

    def pages(self, counts: Float[np.ndarray, " rows"]) -> Pages:
        """The first rows with their counts, from the shortest, and filled up with rows that have none."""
        index = np.asarray(self.term_of_row)[:, : len(counts)]
        order = np.argsort((index > 0).sum(0), kind="stable")
        padding = (0, -len(counts) % _PAGE_ROWS)
        by_page = (
            np.pad(index[:, order], ((0, 0), padding)).reshape(len(index), -1, _PAGE_ROWS).swapaxes(0, 1)
        )
        page_counts = np.pad(counts[order], padding).reshape(-1, _PAGE_ROWS)
        return Pages(by_page, page_counts, by_page.any(2).sum(1))

    def mixture_loglik(
        self,
        log_weights: Float[Array, " components"],
        values: Float[Array, "components items"],
        pages: Pages,
    ) -> Scalar:
        """For a search: in single precision, and in one pass over the rows that also gives the gradient."""
        # A row has just one chosen set, so that term can carry the component's weight.
        terms = self._terms(self._log_worths(values).astype(jnp.float32))
        terms = terms.at[2**self.m :].add(log_weights.astype(jnp.float32))
        fixed = lax.stop_gradient(terms)

        def add_page(sums: tuple[Scalar, Terms], page: Pages) -> tuple[tuple[Scalar, Terms], None]:
            loglik, occurrences = sums
            index, own_counts, n_terms = page
            log_joint = _row_sums(fixed, index, n_terms)
            largest = log_joint.max(1, keepdims=True)
            joint = jnp.exp(log_joint - largest)
            total = joint.sum(1, keepdims=True)
            judges = joint * (own_counts[:, None].astype(jnp.float32) / total)
            loglik += own_counts @ (jnp.log(total) + largest)[:, 0]
            return (loglik, _counted(occurrences, index, n_terms, judges)), None

        (loglik, occurrences), _ = lax.scan(add_page, (jnp.zeros(()), jnp.zeros_like(fixed)), pages)
        # By Fisher's identity the gradient is that of the expected log-likelihood. This adds it alone.
        return loglik + (occurrences * (terms - fixed)).sum()

    def tally(self, weights: Weights) -> Tally:
        """A list of each item alone, weighted by its wins, which is all that a family of choices asks for."""
        items = jnp.arange(self.m, dtype=jnp.int32)[:, None]
        wins = self.summarize(weights)[2**self.m :] @ self._members
        return Tally(Listing(items, jnp.ones_like(items)), wins)

    @property
    def cost(self) -> float:
        n_terms, n_rows = self.term_of_row.shape
        return planner.choice_set_cost(n_rows, n_terms - 1, self.m)

    @property
    def shares_passes(self) -> bool:
        return True


def _row_sums(
    terms: Terms, index: Int[AnyArray, "choices+1 rows"], n_terms: int | Array
) -> Float[Array, " rows *components"]:
    """Each row's sum of its first terms."""

    def add(place: Array, sums: Array) -> Array:
        return sums + terms.at[jnp.asarray(index)[place]].get(mode="promise_in_bounds")

    return lax.fori_loop(0, n_terms, add, jnp.zeros(index.shape[1:] + terms.shape[1:], terms.dtype))


def _counted(
    occurrences: Terms,
    index: Int[AnyArray, "choices+1 rows"],
    n_terms: int | Array,
    weights: Float[Array, " rows *components"],
) -> Terms:
    """The occurrences, with each row's weight added to those of its first terms."""

    def add(place: Array, total: Terms) -> Terms:
        return total.at[jnp.asarray(index)[place]].add(weights, mode="promise_in_bounds")

    return lax.fori_loop(0, n_terms, add, occurrences)
