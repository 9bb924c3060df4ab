"""A race of EM: many mixtures climb as one batch, and those that cannot take the lead drop out."""

from functools import cached_property

import numpy as np

from rankmix.inference.em.algorithm import EM, State
from rankmix.inference.em.candidates import Candidates
from rankmix.inference.em.neighbours import with_swaps
from rankmix.inference.em.optima import Optima, are_same, outlines_of, tolerance
from rankmix.inference.mixture.parameters import Mixtures, join, take
from rankmix.inference.mixture.scoring import THOROUGH
from rankmix.inference.mixture.starts import Starter
from rankmix.planning import search as planner

_QUALIFYING_SHARE = 0.25  # of the mixtures go on after one cycle
_MOST_CYCLES = 15
_HOPED_FOR_CYCLES = 3  # a mixture goes on if so many more gains like its last would give it the lead
_RESTING_GAIN = 0.2  # of the tolerance within which two optima are the same
_FEW_ITEMS = 5  # the starts themselves come near every centre, so swaps add nothing


class Race:
    """A climber for any family."""

    def __init__(self, em: EM) -> None:
        self.em = em
        self._component_cells = max(len(em.problem), *em.problem.sizes)
        self.batch = planner.runners(em.costs.cycle, em.shape.k, em.shape.size * self._component_cells)
        self.rounds = planner.race_rounds(em.costs.cycle, self.batch)

    @cached_property
    def _candidates(self) -> Candidates:
        """They cover the rows, so all starts can share them, and they need no seed."""
        em = self.em
        count = planner.candidates(em.costs.step / em.shape.size, self.rounds.cost, self._component_cells)
        starter = Starter(em.problem, em.shape, np.random.default_rng(0))
        return Candidates(em, starter.single_components(count))

    def fresh(self, starter: Starter) -> Mixtures:
        return starter.fresh(self.batch)

    def restarts(self, starter: Starter, optima: Mixtures) -> Mixtures:
        return starter.restarts(optima, self.batch, self._candidates.suggest)

    def climb(self, mixtures: Mixtures, known: Optima | None, rng: np.random.Generator) -> Optima:
        em = self.em
        running = self._qualifiers(em.cycle(em.e_step(mixtures)), known)
        running = em.cycle(running, THOROUGH)
        record = -np.inf if known is None else known.loglik[0]
        finishers = []
        for _ in range(_MOST_CYCLES):
            before = running.loglik
            running = em.cycle(running)
            gain = running.loglik - before
            record = max(record, running.loglik.max())
            could_lead = running.loglik + _HOPED_FOR_CYCLES * gain > record
            goes_on = could_lead & (gain > _RESTING_GAIN * tolerance(record))
            finishers.append(take(running, ~goes_on))
            running = take(running, goes_on)
            if not goes_on.any():
                break
        ends = join([running, *finishers])

        winner = take(ends, [ends.loglik.argmax()])
        is_known = known is not None and are_same(winner.loglik[0], known.loglik).any()
        if not is_known and max(em.problem.sizes) > _FEW_ITEMS:
            ends = join([with_swaps(em, winner, self.rounds.cost), ends])
        return Optima(ends.mixtures, ends.loglik)

    def _qualifiers(self, state: State, known: Optima | None) -> State:
        """The likeliest mixtures, but for repeats and those on their way back to a known optimum."""
        best_alike = (
            {} if known is None else dict(zip(outlines_of(known.mixtures), known.loglik, strict=True))
        )
        outlines = outlines_of(state.mixtures)
        novel = []
        for number in np.argsort(-state.loglik, kind="stable"):
            if state.loglik[number] > best_alike.get(outlines[number], -np.inf):
                novel.append(number)
                best_alike[outlines[number]] = state.loglik[number]
        n_places = int(np.ceil(_QUALIFYING_SHARE * len(outlines)))
        return take(state, novel[:n_places] or [state.loglik.argmax()])
