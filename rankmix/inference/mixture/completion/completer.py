"""The choice of a method of completion for each row of one question."""

import numpy as np

from rankmix.data.errors import warn
from rankmix.inference.mixture.completion.by_subsets import BySubsets, has_subset_tables
from rankmix.inference.mixture.completion.enumerated import Enumerated, enumerable
from rankmix.inference.mixture.completion.method import Known, Method
from rankmix.inference.mixture.completion.simulated import Simulated
from rankmix.inference.mixture.problem import Question
from rankmix.models.family import Family

_ALWAYS_ENUMERATED_ITEMS = 6


class Completer:
    def __init__(
        self,
        family: Family,
        question: Question,
        components: tuple[np.ndarray, np.ndarray],
        shares: np.ndarray,
        log_probs: np.ndarray,
    ) -> None:
        rows, m, count = question.by_row(), question.rows.m, shares.shape[1]
        self.shape = (len(rows), m)
        lengths, tied = rows.sparse.lengths, rows.sparse.tied
        methods = [Known, BySubsets, Enumerated, Simulated, Simulated]
        choice = np.where((lengths == m) & (family.weak_orders | ~tied), 0, np.where(lengths > 0, 3, 4))
        if m > _ALWAYS_ENUMERATED_ITEMS and has_subset_tables(family, m, count):
            top_k = ~(tied | rows.sparse.gapped | rows.subset) | (lengths == 0)
            choice[(choice > 0) & top_k] = 1
        left = np.flatnonzero(choice > 2)
        if len(left) and not family.weak_orders:
            choice[left[enumerable(family, rows.take(left), count)]] = 2
        self.parts: list[tuple[np.ndarray, Method]] = []
        for number in np.unique(choice):
            members = np.flatnonzero(choice == number)
            method = methods[number](
                family, rows.take(members), *components, shares[members], log_probs[members]
            )
            self.parts.append((members, method))

    def best(self) -> np.ndarray:
        ranks = np.zeros(self.shape, np.int32)
        for members, method in self.parts:
            ranks[members] = method.best()
        return self._told(ranks)

    def probabilities(self) -> np.ndarray:
        result = np.zeros((*self.shape, self.shape[1]))
        for members, method in self.parts:
            result[members] = method.probabilities()
        return self._told(result)

    def draw(self, rows: np.ndarray, components: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        ranks = np.zeros((len(rows), self.shape[1]), np.int32)
        for members, method in self.parts:
            tasks = np.flatnonzero(np.isin(rows, members))
            ranks[tasks] = method.draw(np.searchsorted(members, rows[tasks]), components[tasks], rng)
        return self._told(ranks)

    def _told(self, result: np.ndarray) -> np.ndarray:
        doubts = [doubt for _, method in self.parts for doubt in method.doubts]
        if doubts:
            warn("there are too many completions to list, so " + "; and ".join(doubts))
        return result
