"""Likelihoods can be compared only if they are of the same outcomes, given by the same judges."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rankmix.data.rankings import Rankings
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.result import MixtureResult
from rankmix.models.family import Family


class SharedRows(NamedTuple):
    """The distinct rows of data that several results may hold in different orders."""

    counts: Float[np.ndarray, " rows"]  # of judges
    examples: list[Int[np.ndarray, " rows"]]  # for each result, an input row that equals each row


def check_comparable(families: Sequence[Family], data: Mapping[str, Rankings]) -> None:
    """Refuse families that disagree on what the outcomes are."""
    if len({family.weak_orders for family in families}) > 1 and not is_strict(data):
        raise ValueError(
            "the kemeny model takes a tie or an unranked item as an outcome, and the other models sum over "
            "it, so their likelihoods of these data are not comparable; leave out one kind"
        )


def is_strict(data: Mapping[str, Rankings]) -> bool:
    """Whether every row that ranks anything ranks everything, without ties."""
    return not any(
        ((table.internal_rows.tied | table.internal_rows.short) & (table.counts > 0)).any()
        for table in data.values()
    )


def shared_rows(results: Sequence[MixtureResult]) -> SharedRows:
    """The rows that all the results were made from. Results from different data are refused."""
    first, *others = results
    reference = Problem.of(first.family, first.rankings)
    examples = [reference.examples()]
    for result in others:
        problem = reference if result.rankings is first.rankings else _aligned_problem(result, first)
        if problem is None or not (problem is reference or _have_same_rows(reference, problem)):
            raise ValueError(
                "these results were made from different data, so their likelihoods are not comparable"
            )
        examples.append(problem.examples())
    return SharedRows(reference.counts, examples)


def _aligned_problem(result: MixtureResult, reference: MixtureResult) -> Problem | None:
    """A result's data in the reference's order of questions and items, or None if the items differ."""
    # Questions are matched by name where they can be, and otherwise by position.
    names = reference.rankings if set(reference.rankings) == set(result.rankings) else result.rankings
    tables = [result.rankings[name] for name in names]
    reference_items = [sorted(table.items) for table in reference.rankings.values()]
    if [sorted(table.items) for table in tables] != reference_items:
        return None
    aligned = {
        name: table.internal_aligned(reference_table.items)
        for (name, reference_table), table in zip(reference.rankings.items(), tables, strict=True)
    }
    return Problem.of(reference.family, aligned)


def _have_same_rows(first: Problem, second: Problem) -> bool:
    return np.array_equal(first.counts, second.counts) and all(
        ours.rows.subset == theirs.rows.subset
        and ours.rows.sparse.equals(theirs.rows.sparse)
        and np.array_equal(ours.index, theirs.index)
        for ours, theirs in zip(first.questions, second.questions, strict=True)
    )
