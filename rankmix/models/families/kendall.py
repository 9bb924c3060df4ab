"""The Mallows model under the Kendall distance (Mallows, 1957; equation 5.8 of Marcus, 2013).

    P(ranks) = exp(-theta d) / Z(m),    d = the number of pairs that ranks and the centre disagree on

Fill the places from the top, and let stage j = 0, 1, ... skip v[j] of the items left that the centre prefers.
Then d = v[0] + v[1] + ..., and the skips are independent (Fligner and Verducci, 1986). With q = exp(-theta),

    Z(m) = z[0] z[1] ... z[m - 1],    z[j] = 1 + q + ... + q**(m - j - 1)

and drawing each v[j] in turn draws a ranking. A list of k items, with blocks of s tied ones, leaves open the
order within each block and among the unlisted items. Each of those sums to a smaller normaliser:

    P(list) = exp(-theta d) Z(m - k) (the product over blocks of Z(s)) / Z(m),    d over the pairs it settles
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rankmix.kernels import stages
from rankmix.kernels.arrays import ALL_PAIRS_ITEMS, order_of
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.proposals import insert_items
from rankmix.kernels.subsets import Step
from rankmix.models.bases.mallows import TabledMallows
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.likelihoods.base import Likelihood
from rankmix.models.likelihoods.kendall_lists import CountsReversedPairs, likelihood_of_rankings
from rankmix.models.likelihoods.long_lists import HasLongLists, LongListsByPairs
from rankmix.models.limits import MANY_ITEMS, check_simulated_size
from rankmix.models.parameters import Params
from rankmix.models.protocols import DrawsRest, Latent, Proposal, ScoresLists, SummarizesCompletions
from rankmix.models.rows import Kinds, Listing
from rankmix.planning import workloads

_USUAL_ITEMS = 10  # with more, starts are more concentrated


def typical_kendall_theta(m: int) -> float:
    """1 / the standard deviation of d among uniformly random rankings, times sqrt(m / 10) past 10 items."""
    precision = 72 / (m * (m - 1) * (2 * m + 5))
    return float(np.sqrt(precision)) * max(1, m / _USUAL_ITEMS) ** 0.5


class Kendall(
    TabledMallows,  # the weight exp(-theta d), and a table of all rankings for few items
    StepwiseFamily,  # rows of any kind by the subset recursion, from `step`
    ScoresLists,  # `log_prob_list`
    DrawsRest,  # `sample_rest`
    SummarizesCompletions,  # `completed`
    CountsReversedPairs,  # rows reduce to margins of pairs, and the best centre is their median
    HasLongLists,  # a search for centres of thousands of items
):
    name = "kendall"
    internal_workload = workloads.Stages()
    long_lists = LongListsByPairs

    # The model. Its weight exp(-theta d) is that of every Mallows family.

    def distance(self, ranks: Ranks, center: Ranks) -> Array:
        if len(ranks) > ALL_PAIRS_ITEMS:
            return stages.skips_of_ranking(ranks, center).sum()
        ahead_in_ranking = ranks[:, None] < ranks[None, :]
        behind_in_center = center[:, None] > center[None, :]
        return (ahead_in_ranking & behind_in_center).sum(dtype=jnp.int32)

    def typical_theta(self, m: int) -> float:
        return typical_kendall_theta(m)

    def prepare(self, params: Params, m: int) -> Params:
        """Adds each stage's theta, all alike here, its log z[j] as `log_factors`, and their sum log Z(m)."""
        thetas = jnp.full(m, params["theta"])
        log_factors = stages.log_stage_sums(thetas)
        return {**params, "thetas": thetas, "log_factors": log_factors, "log_z": log_factors.sum()}

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        if len(center) > MANY_ITEMS:
            return self.sample_rest(key, jnp.zeros_like(center), center, params)
        return stages.draw_by_stages(key, center, params["thetas"])

    # Top-k and tied rows, in closed form.

    def reads_lists(self, kinds: Kinds, m: int) -> bool:
        return not (kinds.subset or kinds.gapped)

    def log_prob_list(self, row: Listing, center: Ranks, params: Params, subset: bool) -> Scalar:
        m = len(center)
        length = len(row.items)
        log_factors = params["log_factors"]
        # Z(m - k) / Z(m) leaves the sums of the first k stages, and Z(s) is the product of the last s.
        of_stage = log_factors[:length]
        earlier_in_block = np.arange(length) + 1 - row.places  # places 1, 2, 2 give 0, 0, 1
        of_block = log_factors[m - 1 - earlier_in_block]
        log_ratio = jnp.where(row.places > 0, of_block - of_stage, 0).sum()
        distance = stages.skips_of_list(row.items, row.places, center).sum()
        return log_ratio - params["theta"] * distance

    def sample_rest(self, key: Key, row: Ranks, center: Ranks, params: Params) -> Ranks:
        return stages.draw_later_stages(key, row, center, params["thetas"])

    # Subsets and gaps, by the subset recursion or by simulation.

    def step(self, params: Params) -> Step:
        return stages.stage_step(params["thetas"], params["log_factors"])

    def propose(
        self, key: Key, row: Ranks, kinds: Kinds, center: Ranks, params: Params, replay: Latent
    ) -> Proposal:
        """A completion of the row with its importance weight; see `ProposesCompletions`.

        The model can also be built by insertion: the items arrive in the centre's order, and each passes a
        truncated geometric number of those before it, every pass being a reversed pair. Here each takes only
        a slot that the row allows. Insertion cannot aim at a stated place, so gaps are filled by stages.
        """
        if kinds.gapped or kinds.complete:
            return super().propose(key, row, kinds, center, params, replay)
        m = len(row)
        check_simulated_size(self.name, m)

        def slot_log_probs(_sequence: Array, _item: Array, n_inserted: Array) -> Array:
            n_passed = n_inserted - np.arange(m)
            return -params["theta"] * n_passed - params["log_factors"][m - 1 - n_inserted]

        # In a subset, a slot can force later items to pass others. Each such pass counts theta against it.
        lookahead = params["theta"] if kinds.subset else None
        ranks, log_weight = insert_items(
            key, slot_log_probs, order_of(center), row, kinds.subset, replay.ranks, lookahead
        )
        return Proposal(Latent(ranks, replay.presentation), log_weight)

    def proposes_exactly(self, kinds: Kinds, m: int) -> bool:
        return self.reads_lists(kinds, m)

    def completed(self, latents: Latent) -> Likelihood:
        """The likelihood of the completed rankings, on which SEM-Gibbs and the posterior update."""
        check_simulated_size(self.name, latents.ranks.shape[1])
        return likelihood_of_rankings(self, latents.ranks)
