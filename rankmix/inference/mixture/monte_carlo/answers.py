"""One question's rows, and the Markov steps on the latent state x of one row under one component.

The target is P(x | row), which is proportional to P(x) among the states that agree with the row. Each step
accepts a candidate x' by the rule of Metropolis and Hastings, and so leaves that target invariant:

    offer:  x' from the family's proposal q,  with probability min(1, w(x') / w(x)),  where w = P / q
    walk:   x' by a symmetric local move,     with probability min(1, P(x') / P(x))
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Shaped

from rankmix.kernels.arrays import map_rows
from rankmix.kernels.axes import AnyArray, Flag, Key, Ranks, Scalar
from rankmix.kernels.constraints import complete_by, is_completion, place_labels
from rankmix.kernels.moves import apply_move, random_move, random_swap_within
from rankmix.kernels.partial_orders.extensions import extend_by, moved_extension
from rankmix.models.family import Family
from rankmix.models.latents import blank_latent, log_joint, propose, proposes_exactly, uniform_latent
from rankmix.models.likelihoods.base import STATIC
from rankmix.models.parameters import Params
from rankmix.models.partial_orders.proposals import flat_latent, propose_extension
from rankmix.models.protocols import Latent, Proposal
from rankmix.models.rows import Kinds
from rankmix.planning import simulation as planner

_Tree = TypeVar("_Tree")

# A local step takes four uniform numbers. The first two make the move.
STEP_UNIFORMS = 4
_PART_UNIFORM = 2  # chooses between the ranks and the presentation
_ACCEPTANCE_UNIFORM = 3
_LONGEST_WALK = 60  # a walk has a step for each item, up to this many


class ScoredLatent(NamedTuple):
    latent: Latent
    log_prob: Scalar


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Answers:
    """One question's rows, with the steps on one row's latent state."""

    family: Family = field(metadata=STATIC)
    kinds: Kinds = field(metadata=STATIC)
    # Rank vectors or, for partial orders, tables of pairs. Where there is no answer, another row stands in.
    rows: Shaped[AnyArray, "rows items ..."]
    given: Bool[AnyArray, " rows"]  # whether each row is an answer; None where no step asks
    judge: Int[AnyArray, " rows"] | None = None  # who gave each row, in order; None where each gave one

    @property
    def m(self) -> int:
        return self.rows.shape[1]

    @property
    def ranks_unknown(self) -> bool:
        return not (self.kinds.complete or self.family.weak_orders)

    @property
    def has_latents(self) -> bool:
        return self.ranks_unknown or self.family.has_presentation

    @property
    def needs_chain(self) -> bool:
        """Whether a proposal falls short of an exact draw, so that Markov steps must correct it."""
        return self.has_latents and not proposes_exactly(self.family, self.kinds, self.m)

    def take(self, index: Int[np.ndarray, " chosen"]) -> "Answers":
        """Some of the rows, for steps that do not ask which are answers."""
        return Answers(self.family, self.kinds, self.rows[index], None)

    def bind(self, values: Float[AnyArray, "components values"]) -> Params:
        """The `params` of all components, along a leading axis."""
        return jax.vmap(lambda flat: self.family.bind(flat, self.m))(values)

    # Independent draws.

    def propose(self, key: Key, row: Ranks, center: Ranks, params: Params) -> Proposal:
        return self._proposal(key, row, center, params, blank_latent(self.family, self.m))

    def _proposal(self, key: Key, row: Ranks, center: Ranks, params: Params, replay: Latent) -> Proposal:
        if self.kinds.partial_order:
            return propose_extension(self.family, key, row, center, params, replay)
        return propose(self.family, key, row, self.kinds, center, params, replay)

    def propose_flat(self, key: Key, row: Ranks) -> tuple[Latent, Scalar]:
        """A state drawn without regard to the model, and log(1 / q): their number, if q is uniform."""
        if self.kinds.partial_order:
            return flat_latent(self.family, key, row)
        return uniform_latent(self.family, key, row, self.kinds)

    def following(self, priority: Ranks, row: Ranks) -> Ranks:
        """A completion that follows the strict ranking `priority` where the row leaves a choice."""
        if self.kinds.partial_order:
            return extend_by(priority, row)
        return complete_by(priority, row, self.kinds.subset)

    def propose_all(self, key: Key, centers: Int[AnyArray, "components items"], params: Params) -> Proposal:
        """A proposal for each component and row."""
        return self.draw_all(self.propose, key, centers, params)

    def draw_all(
        self,
        draw: Callable[[Key, Ranks, Ranks, Params], _Tree],
        key: Key,
        centers: Int[AnyArray, "components items"],
        params: Params,
    ) -> _Tree:
        """The (components, rows) results of `draw(key, row, center, params)`, each with its own key."""

        def draw_rows(inputs: tuple[Key, Ranks, Params]) -> _Tree:
            component_key, center, component_params = inputs

            def draw_row(key_and_row: tuple[Key, Ranks]) -> _Tree:
                return draw(*key_and_row, center, component_params)

            row_keys = jax.random.split(component_key, len(self.rows))
            return map_rows(draw_row, (row_keys, self.rows), planner.proposal_footprint(self.m))

        return lax.map(draw_rows, (jax.random.split(key, len(centers)), centers, params))

    # Markov steps.

    def offer(
        self, key: Key, row: Ranks, latent: Latent, fresh: Proposal, center: Ranks, params: Params
    ) -> Proposal:
        """Take the fresh proposal or keep the state. Either comes with its importance weight."""
        current = self._proposal(key, row, center, params, latent)
        uniform = jax.random.uniform(jax.random.fold_in(key, 1))
        is_accepted = jnp.log(uniform) < fresh.log_weight - current.log_weight
        return either(is_accepted, fresh, current)

    def walk(self, key: Key, row: Ranks, latent: Latent, center: Ranks, params: Params) -> Latent:
        """A round of local steps."""

        def step(current: ScoredLatent, uniforms: Float[Array, " uniforms"]) -> tuple[ScoredLatent, None]:
            return self.local_step(uniforms, row, current, center, params), None

        start = self.scored(latent, center, params)
        n_steps = min(self.m, _LONGEST_WALK)
        end, _ = lax.scan(step, start, jax.random.uniform(key, (n_steps, STEP_UNIFORMS)))
        return end.latent

    def local_step(
        self,
        uniforms: Float[Array, " uniforms"],
        row: Ranks,
        current: ScoredLatent,
        center: Ranks,
        params: Params,
        power: Scalar | None = None,
    ) -> ScoredLatent:
        """One Metropolis step whose target is P, or P ** power."""
        candidate = self.scored(self.moved(uniforms, row, current.latent), center, params)
        log_uniform = jnp.log(uniforms[_ACCEPTANCE_UNIFORM])
        log_ratio = candidate.log_prob - current.log_prob
        if power is not None:
            log_ratio = power * log_ratio
        return either(log_uniform < log_ratio, candidate, current)

    def scored(self, latent: Latent, center: Ranks, params: Params) -> ScoredLatent:
        return ScoredLatent(latent, log_joint(self.family, latent, center, params))

    def moved(self, uniforms: Float[Array, " uniforms"], row: Ranks, latent: Latent) -> Latent:
        """A nearby state that agrees with the row, as likely to be reached as to lead back."""
        ranks = self._moved_ranks(uniforms, row, latent.ranks)
        if not self.family.has_presentation:
            return Latent(ranks, latent.presentation)
        moves_presentation = (uniforms[_PART_UNIFORM] < 0.5) | (not self.ranks_unknown)
        presentation = apply_move(latent.presentation, random_move(uniforms, self.m))
        return Latent(
            presentation=jnp.where(moves_presentation, presentation, latent.presentation),
            ranks=jnp.where(moves_presentation, latent.ranks, ranks),
        )

    def _moved_ranks(self, uniforms: Float[Array, " uniforms"], row: Ranks, ranks: Ranks) -> Ranks:
        if not self.ranks_unknown:
            return ranks
        if self.kinds.partial_order:
            return moved_extension(uniforms, row, ranks)
        if self.kinds.subset:
            candidate = apply_move(ranks, random_move(uniforms, self.m))
            return jnp.where(is_completion(candidate, row, True), candidate, ranks)
        return apply_move(ranks, random_swap_within(uniforms, place_labels(row)))


def either(condition: Flag, if_true: _Tree, if_false: _Tree) -> _Tree:
    """`jnp.where` for two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
