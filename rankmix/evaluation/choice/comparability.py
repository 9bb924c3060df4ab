"""Likelihoods can be compared only if they are of the same outcomes, given by the same judges."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rankmix.data.errors import DataError
from rankmix.data.judges import Judges
from rankmix.data.rankings import Rankings
from rankmix.inference.diagnostics.cohorts import Cohorts
from rankmix.inference.mixture.problem import Problem, judges_of, numbered_columns
from rankmix.inference.mixture.result import MixtureResult
from rankmix.models.family import Family
from rankmix.models.observed import likelihood_of

_WEIGHT_TOLERANCE = 1e-9  # scaled weights that differ by a smaller share differ only by rounding
_OTHER_COVARIATES = "from rows in different orders, which their covariates do not match up"


class SharedJudges(NamedTuple):
    """The judges of data that several results may hold in different orders."""

    cohorts: Cohorts
    of_row: list[Int[np.ndarray, " input_rows"]]  # for each result, the judge of each of its rows
    examples: list[Int[np.ndarray, " cohorts"]]  # for each result, one of its judges from each cohort

    def by_cohort(
        self, result: int, by_row: Float[np.ndarray, " input_rows"]
    ) -> Float[np.ndarray, " cohorts"]:
        """One result's log probabilities, summed over the rows of a judge."""
        return np.bincount(self.of_row[result], by_row)[self.examples[result]]


class _Sample(NamedTuple):
    problem: Problem
    judges: Judges
    cohorts: Cohorts

    @classmethod
    def of(cls, family: Family, tables: Mapping[str, Rankings]) -> "_Sample":
        problem = Problem.of(family.internal_plain, tables)
        judges = judges_of(tables)
        return cls(problem, judges, Cohorts.of(problem, judges))


def check_comparable(families: Sequence[Family], data: Mapping[str, Rankings]) -> None:
    """Refuse families that disagree on what the outcomes are."""
    first, *others = families
    for family in others:
        if readings := differing_readings(family, first, data):
            raise ValueError(
                f"the {family.name} model takes {readings[0]}, and the {first.name} model takes "
                f"{readings[1]}, so their likelihoods of these data are not comparable; leave out one kind"
            )


def differing_readings(first: Family, second: Family, data: Mapping[str, Rankings]) -> tuple[str, str] | None:
    """What each family takes the rows for, in the first question on which they differ."""
    for table in data.values():
        readings = likelihood_of(first, table), likelihood_of(second, table)
        if readings[0] != readings[1]:
            return readings
    return None


def shared_judges(results: Sequence[MixtureResult]) -> SharedJudges:
    """The judges that all the results were made from. Results from different data are refused."""
    first, *others = results
    reference = _Sample.of(first.family, first.rankings)
    samples = [reference]
    for result in others:
        if result.rankings is first.rankings:
            samples.append(reference)
            continue
        if result.same_ranking != first.same_ranking:
            raise _not_comparable("with and without same_ranking, which changes what a judge's outcome is")
        tables = _aligned_tables(result, first)
        try:
            sample = _Sample.of(first.family, tables)
        except DataError:  # the first model cannot even read these rows
            raise _not_comparable("from different data") from None
        if not _have_same_judges(reference, sample):
            raise _not_comparable(_difference(first.family, first.rankings, tables))
        samples.append(sample)
    of_row = [sample.judges.of_row for sample in samples]
    if any(map(_has_formula, results)):
        cohorts, examples = _cohorts_with_terms(results, samples)
        return SharedJudges(cohorts, of_row, examples)
    return SharedJudges(reference.cohorts, of_row, [sample.cohorts.example for sample in samples])


def _has_formula(result: MixtureResult) -> bool:
    return result.groups_by is not None or result.worths_by is not None


def _cohorts_with_terms(
    results: Sequence[MixtureResult], samples: Sequence[_Sample]
) -> tuple[Cohorts, list[Int[np.ndarray, " cohorts"]]]:
    """The cohorts divided by the terms of every formula, and each result's examples of those."""
    anchor, sample = next(pair for pair in zip(results, samples, strict=True) if _has_formula(pair[0]))
    terms = [
        _terms(result, own.judges, anchor, sample.judges)
        for result, own in zip(results, samples, strict=True)
    ]
    plain_rows = sample.problem.places[sample.judges.first_row]
    # Under `worths_by` the terms tell all the rows apart, in the order in which the fit has them.
    leading = [] if anchor.worths_by is None else [terms[results.index(anchor)][1].T]
    keys = np.vstack([*leading, plain_rows, *(of_anchor.T for _, of_anchor in terms)])
    rows = np.where(plain_rows < 0, -1, numbered_columns(keys))
    cohorts = Cohorts.of(replace(sample.problem, places=rows[sample.judges.of_row]), sample.judges)

    examples = []
    for own, (own_terms, of_anchor) in zip(samples, terms, strict=True):
        wanted = np.vstack([sample.cohorts.of_judge, of_anchor.T])[:, cohorts.example]
        kinds = numbered_columns(np.hstack([wanted, np.vstack([own.cohorts.of_judge, own_terms.T])]))
        judge_of_kind = np.full(kinds.max() + 1, -1)
        judge_of_kind[kinds[wanted.shape[1] :]] = np.arange(len(own_terms))
        examples.append(judge_of_kind[kinds[: wanted.shape[1]]])
        if (examples[-1] < 0).any():
            raise _not_comparable(_OTHER_COVARIATES)
    return cohorts, examples


def _terms(
    result: MixtureResult, judges: Judges, anchor: MixtureResult, anchor_judges: Judges
) -> tuple[Float[np.ndarray, "judges terms"], Float[np.ndarray, "anchor_judges terms"]]:
    """What a result's formulas make of its own judges, and of those of the anchor."""
    groups = result.internal_group_design

    def terms_of(tables: dict[str, Rankings], judges: Judges) -> Float[np.ndarray, "judges terms"]:
        if result.worths_by is not None:  # a number that judges share if their rows have the same terms
            return Problem.of(result.family, tables, groups=groups).places[judges.first_row, None]
        return np.zeros((len(judges.counts), 0)) if groups is None else groups.by_judge(tables, judges)

    own = terms_of(result.rankings, judges)
    if result.rankings is anchor.rankings or result.rankings == anchor.rankings:
        return own, own
    try:
        return own, terms_of(_aligned_tables(anchor, result), anchor_judges)
    except DataError:
        raise _not_comparable(_OTHER_COVARIATES) from None


def _not_comparable(how: str) -> ValueError:
    return ValueError(f"these results were made {how}, so their likelihoods are not comparable")


def _aligned_tables(result: MixtureResult, reference: MixtureResult) -> dict[str, Rankings]:
    """A result's data in the reference's order of questions and items."""
    # Questions are matched by name where they can be, and otherwise by position.
    names = reference.rankings if set(reference.rankings) == set(result.rankings) else result.rankings
    tables = [result.rankings[name] for name in names]
    reference_items = [sorted(table.items) for table in reference.rankings.values()]
    if [sorted(table.items) for table in tables] != reference_items:
        raise _not_comparable("from different data")
    return {
        name: table.internal_aligned(reference_table.items)
        for (name, reference_table), table in zip(reference.rankings.items(), tables, strict=True)
    }


def _have_same_judges(first: _Sample, second: _Sample) -> bool:
    """Whether they gave the same answers and have the same weights, whatever their labels."""
    return (
        np.array_equal(first.cohorts.row, second.cohorts.row)
        and np.array_equal(first.cohorts.size, second.cohorts.size)
        and np.allclose(first.cohorts.weight, second.cohorts.weight, rtol=_WEIGHT_TOLERANCE, atol=0)
        and all(
            ours.rows.subset == theirs.rows.subset
            and ours.rows.content.equals(theirs.rows.content)
            and not (ours.given != theirs.given).nnz
            for ours, theirs in zip(first.problem.questions, second.problem.questions, strict=True)
        )
    )


def _difference(family: Family, first: Mapping[str, Rankings], second: Mapping[str, Rankings]) -> str:
    """What sets two data sets apart: the first option without which they would be the same."""

    def agree_without(**parts: object) -> bool:
        ours, theirs = (
            _Sample.of(family, {name: table.internal_with(**parts) for name, table in tables.items()})
            for tables in (first, second)
        )
        return _have_same_judges(ours, theirs)

    if agree_without(sample_weight=None):
        return "from different data: the same answers under a different sample_weight"
    if agree_without(sample_weight=None, judges=None, same_ranking=False):
        return "from different data: the same rows, divided differently among judges"
    return "from different data"
