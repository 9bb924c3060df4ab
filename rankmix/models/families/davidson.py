"""Davidson and Luce's model of rankings with draws (Davidson, 1970; Turner et al., 2020).

At each stage a set S of the remaining items is chosen, and takes the next places as a draw. Its weight is

    delta[|S|] (the product of the worths in S)**(1 / |S|),    with delta[1] = 1

The sets of s items together weigh delta[s] e_s(worth**(1 / s)), where e_s is the elementary symmetric
polynomial. Adding an item x to those that remain turns e_d into e_d + x e_(d-1), so one pass from the end
of a row gives the total of every stage. A top-k row is its stages, with the unranked items remaining.

Only the sizes of draw that occur in the data have a delta to estimate: the others' is 0. So the family that
is fitted is a value with those sizes. Without any, the model is Plackett and Luce's.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike
from scipy import sparse

from rankmix.data.rankings import Rankings
from rankmix.kernels.arrays import choose
from rankmix.kernels.axes import AnyArray, Key, Scalar
from rankmix.models.bases.worths import Worths
from rankmix.models.comparisons.arithmetic import IN_LOGS, LOG_NOTHING, Arithmetic
from rankmix.models.comparisons.family import OUTCOME, UNPLACED, ComparisonFamily, Odds
from rankmix.models.parameters import Parameter, Parametrization, Params, Terms
from rankmix.models.regularizers import Regularizer, of_worths_and_draws
from rankmix.models.rows import Listing, Rows

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_MAX_LOG_DELTA = 30.0
# For a draw of a size without a delta. The probability rounds to 0, and yet the memberships stay defined.
_LOG_NO_DELTA = -1000.0
_LOG_ONLY_DRAWS = 10.0  # a fit takes a delta beyond this only where it has seen next to no other outcome
_PRIOR_DEVIATION = 2.0  # of the log delta of a pair, which puts 95% of its draw rates between 1% and 96%


@dataclass(frozen=True)
class _WorthsAndDeltas(Worths):
    """Users see a delta for each size from 2 to the largest. The flat values end in the free ones' logs."""

    tie_sizes: tuple[int, ...]

    @property
    def _reported_sizes(self) -> Int[np.ndarray, " sizes"]:
        return np.arange(2, max(self.tie_sizes, default=2) + 1)

    @property
    def n_free(self) -> int:
        return super().n_free + sum(size <= self.m for size in self.tie_sizes)

    def report(self, values: Float[AnyArray, "*batch values"]) -> dict:
        sizes = self._reported_sizes
        spread_out = np.equal.outer(self.tie_sizes, sizes) & (sizes <= self.m)
        delta = np.e ** values[..., self.m :] @ spread_out.astype(values.dtype)
        return {**super().report(values[..., : self.m]), "delta": delta}

    def terms(self, items: Sequence[str]) -> Terms:
        """A pair's is plain `log_delta`, and the others have their size."""
        worths = super().terms(items)
        sizes = [size for size in self.tie_sizes if size <= self.m]
        names = tuple("log_delta" if size == 2 else f"log_delta[{size}]" for size in sizes)
        log_deltas = sparse.eye_array(len(sizes), self.n_values, k=self.m)
        matrix = sparse.vstack([worths.matrix, log_deltas], format="csr")
        return Terms(worths.parts + ("draws",) * len(sizes), worths.names + names, matrix)

    def values_of(self, reported: dict[str, ArrayLike]) -> Float[Array, "*batch values"]:
        log_worth = super().values_of(reported)
        if not self.tie_sizes:
            return log_worth
        delta = jnp.asarray(reported["delta"], dtype=float)[..., np.array(self.tie_sizes) - 2]
        log_delta = jnp.where(delta == 0, LOG_NOTHING, jnp.log(jnp.where(delta == 0, 1, delta)))
        return Parametrization.values_of(self, {"log_worth": log_worth, "log_delta": log_delta})

    def priors(self) -> dict[str, "Distribution"]:
        from numpyro.distributions import LogNormal  # slow to import, and no fit needs it

        if not self.tie_sizes:
            return super().priors()
        deviations = _PRIOR_DEVIATION * np.sqrt(self._reported_sizes - 1)
        return {**super().priors(), "delta": LogNormal(0.0, deviations).to_event()}

    def initial_values(
        self, rankings: Int[np.ndarray, "components items"], strengths: Float[np.ndarray, " components"]
    ) -> Float[np.ndarray, "components values"]:
        """Larger draws start rarer, because there are more sets of their size."""
        log_deltas = np.tile(1.0 - np.array(self.tie_sizes), (len(rankings), 1)) * np.log(2)
        return np.hstack([super().initial_values(rankings, strengths), log_deltas])


@dataclass(frozen=True, repr=False)
class DavidsonFamily(ComparisonFamily):
    tie_sizes: tuple[int, ...] | None = None  # rising from 2; None until `internal_for` has seen the data

    name = "davidson"
    ties = OUTCOME

    # The data.

    def internal_for(self, tables: Iterable[Rankings]) -> "DavidsonFamily":
        """Sizes that are set stay, so that refits to folds and resamples have the same parameters."""
        if self.tie_sizes is not None:
            return self
        sizes: set[int] = set()
        for table in tables:
            rows = table.internal_rows
            is_counted = np.repeat(table.internal_weights > 0, rows.lengths)
            sizes.update(np.flatnonzero(np.bincount(rows.block_sizes()[is_counted])).tolist())
        return DavidsonFamily(tuple(sorted(sizes - {1})))

    def read(self, data: Rankings) -> Rows:
        rows = data.internal_rows
        if data.kind == "choices":
            self.refuse(
                rows.tied,
                "the items that this choice passes over are in an unknown order, and the davidson model "
                "would take them for a draw; use maxdiff or plackett_luce",
            )
        if data.partial == "top":
            self.refuse(
                rows.gapped,
                "this row has a gap, and the davidson model takes only pairs, subsets, complete rows and "
                "top-k rows; plackett_luce takes any row",
            )
            self.check_spelled_out(rows)
        return Rows(rows, subset=data.partial == "subset" and bool(rows.short.any()), draws=True)

    def impossible_rows(self, data: Rankings) -> Bool[np.ndarray, " rows"]:
        rows = data.internal_rows
        return rows.any_in_row(~np.isin(rows.block_sizes(), self._sizes))

    # The parameters.

    @property
    def _sizes(self) -> Int[np.ndarray, " sizes"]:
        """Of the sets that can be chosen."""
        return np.array([1, *(self.tie_sizes or ())])

    def parameters(self, m: int) -> dict[str, Parameter]:
        # A delta must be able to offset the number of sets of its size.
        log_most_sets = min(self._sizes[-1] * np.log(m), m * np.log(2))
        shape = (len(self._sizes) - 1,)
        log_delta = Parameter(-_MAX_LOG_DELTA - log_most_sets, _MAX_LOG_DELTA, 0.0, shape=shape, uniform=0.0)
        return {**super().parameters(m), "log_delta": log_delta}

    def internal_parametrization(self, m: int) -> Parametrization:
        return _WorthsAndDeltas(self.parameters(m), m, self.log_worth_range(m), self.tie_sizes or ())

    @property
    def internal_regularizer(self) -> Regularizer:  # type: ignore[override]
        return of_worths_and_draws(self.tie_sizes or ())

    def fitted_cautions(self, values: Float[np.ndarray, "components values"]) -> list[str]:
        m = values.shape[1] - len(self._sizes) + 1
        return super().fitted_cautions(values[:, :m]) + [
            f"The judges of component {number} give next to nothing but draws, so its delta has no finite "
            "estimate, and its worths say little."
            for number in np.flatnonzero((values[:, m:] > _LOG_ONLY_DRAWS).any(1))
        ]

    # The model.

    def cells_per_entry(self) -> int:
        return len(self._sizes) * int(self._sizes[-1] + 1)

    def _of_nothing(self, arithmetic: Arithmetic) -> Float[Array, "sizes degrees"]:
        """The polynomials of no items, of which e_0 is 1."""
        polynomials = jnp.full((len(self._sizes), self._sizes[-1] + 1), arithmetic.zero, dtype=float)
        return polynomials.at[:, 0].set(arithmetic.one)

    def odds(self, row: Listing, params: Params, arithmetic: Arithmetic) -> Odds:
        sizes = self._sizes
        log_worths = params["log_worth"][row.items]
        log_deltas = jnp.append(0, params["log_delta"])
        deltas = arithmetic.from_log(log_deltas)
        roots = arithmetic.from_log(params["log_worth"][:, None] / sizes)[row.items]
        roots = jnp.where(row.places[:, None] > 0, roots, arithmetic.zero)

        def add_item(polynomials: Array, own_roots: Array) -> tuple[Array, Array]:
            polynomials = _with_item(polynomials, own_roots, arithmetic)
            by_size = arithmetic.times(deltas, polynomials[np.arange(len(sizes)), sizes])
            return polynomials, arithmetic.total(by_size)

        _, offered = lax.scan(add_item, self._of_nothing(arithmetic), roots, reverse=True)

        width = len(row.places)
        opens_stage = row.places == np.arange(1, width + 1)
        is_chosen = (row.places > 0) & (row.places <= width)
        stage = jnp.where(is_chosen, row.places, 0)
        n_chosen = jnp.zeros(width + 1, jnp.int32).at[stage].add(1)[stage]
        log_delta_by_size = jnp.full(width + 1, _LOG_NO_DELTA).at[sizes].set(log_deltas, mode="drop")
        log_chosen = jnp.where(is_chosen, (log_worths + log_delta_by_size[n_chosen]) / n_chosen, 0)
        return Odds(
            log_chosen.sum(), arithmetic.to_log(jnp.where(opens_stage, offered, arithmetic.one)).sum()
        )

    def log_prob_shown(self, row: Listing, params: Params) -> Scalar:
        largest = self._sizes[-1]
        places = row.places[largest:]
        is_too_large = (places == row.places[:-largest]) & (places > 0) & (places != UNPLACED)
        return jnp.where(is_too_large.any(), -jnp.inf, super().log_prob_shown(row, params))

    def sample_answer(
        self, key: Key, is_shown: Bool[Array, " items"], params: Params
    ) -> Int[Array, " items"]:
        """Each stage draws a size, and then takes or leaves each item by the sets that could still follow."""
        sizes = self._sizes
        log_deltas = jnp.append(0, params["log_delta"])

        def stage(ranks: Array) -> Array:
            n_placed = (ranks > 0).sum(dtype=jnp.int32)
            uniforms = jax.random.uniform(jax.random.fold_in(key, n_placed), (len(ranks) + 1,))
            remains = is_shown & (ranks == 0)
            log_roots = jnp.where(remains[:, None], params["log_worth"][:, None] / sizes, LOG_NOTHING)
            of_all, of_later = lax.scan(
                lambda later, own: (_with_item(later, own, IN_LOGS), later),
                self._of_nothing(IN_LOGS),
                log_roots,
                reverse=True,
            )
            size = choose(log_deltas + of_all[np.arange(len(sizes)), sizes], uniforms[-1])

            def take_or_leave(n_wanted: Array, item: tuple[Array, Array, Array]) -> tuple[Array, Array]:
                log_root, later, uniform = item
                log_odds = log_root + later[n_wanted - 1] - later[n_wanted]
                is_taken = (n_wanted > 0) & (uniform < jax.nn.sigmoid(log_odds))
                return n_wanted - is_taken, is_taken

            by_item = (log_roots[:, size], of_later[:, size], uniforms[:-1])
            _, is_taken = lax.scan(take_or_leave, jnp.asarray(sizes)[size], by_item)
            # Only NaN parameters take nothing, and the loop must end for those too.
            return jnp.where(remains & (is_taken | ~is_taken.any()), n_placed + 1, ranks)

        unplaced = jnp.zeros(len(is_shown), jnp.int32)
        return lax.while_loop(lambda ranks: (is_shown & (ranks == 0)).any(), stage, unplaced)


def _with_item(
    polynomials: Float[Array, "sizes degrees"], roots: Float[Array, " sizes"], arithmetic: Arithmetic
) -> Float[Array, "sizes degrees"]:
    raised = arithmetic.plus(polynomials[:, 1:], arithmetic.times(roots[:, None], polynomials[:, :-1]))
    return jnp.concatenate([polynomials[:, :1], raised], axis=1)
