"""The people whom a test draws again, each with their weight and all their rows, and their known groups."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.data.covariates import check_describes_judges, varies_within_judge
from rankmix.data.errors import DataError, warn
from rankmix.data.frames import to_pandas
from rankmix.data.rankings import Rankings
from rankmix.data.text import counted
from rankmix.inference.clustering import stated_partial
from rankmix.inference.merged_judges import MergedJudges, merge_judges
from rankmix.models.rows import joined

_MAX_PERMUTED_JUDGES = 10**9 - 1  # NumPy's hypergeometric draws take no more.
_NAMED_COVARIATES = 40


class People(NamedTuple):
    """Sets of judges with the same rows and weight, in an order that depends on those alone."""

    merged: MergedJudges
    judge: Int[np.ndarray, " sets"]  # of the merged ones
    weights: Float[np.ndarray, " sets"]  # of one person
    counts: Int[np.ndarray, " sets"]
    by_group: Int[np.ndarray, "groups sets"]  # the counts, divided among the groups

    @property
    def given(self) -> sparse.csr_array:
        """How often a person of each set gave each distinct row."""
        return self.merged.by_judge(sparse.eye_array(len(self.merged.rows), format="csr"))[self.judge]


def people_of(
    data: Rankings, group_of_row: Int[np.ndarray, " rows"] | None = None, n_groups: int = 1
) -> People:
    """Only proportions within a group matter, so each group's weights are scaled to the same mean."""
    merged = merge_judges(data)
    judges = data.internal_judges
    kept = judges.weighted_counts > 0
    first_rows = judges.first_row[kept]
    counts = judges.counts[kept]
    weights = judges.weights[kept]
    groups = np.zeros(len(counts), int) if group_of_row is None else group_of_row[first_rows]
    if groups.any():
        for group in np.unique(groups):
            members = groups == group
            relative = weights[members] / weights[members].max()
            weights[members] = relative / np.average(relative, weights=counts[members])
    keys = np.column_stack([merged.places[first_rows], weights.astype(np.float32)])  # equal despite rounding
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    by_group = np.zeros((n_groups, len(first)), np.int64)
    np.add.at(by_group, (groups, inverse.ravel()), counts)
    return People(merged, merged.places[first_rows[first]], weights[first], by_group.sum(axis=0), by_group)


def check_permutable(people: People) -> None:
    n_people = people.counts.sum()
    if n_people > _MAX_PERMUTED_JUDGES:
        raise ValueError(
            f"{n_people:,} judges are past the test's limit of {_MAX_PERMUTED_JUDGES:,}; test a sample"
        )


def labelled_groups(
    data: Rankings, groups: Any, sort: bool = False
) -> tuple[Int[np.ndarray, " rows"], list[str]]:
    """From a covariate's name or the rows' labels: each row's group, and the groups' labels."""
    name = groups if isinstance(groups, str) else None
    if name is not None:
        covariates = data.internal_covariates
        if covariates is None or name not in covariates:
            check_describes_judges(name, data, "groups")
            names = [] if covariates is None else list(map(str, covariates))
            known = ", ".join(names[:_NAMED_COVARIATES]) or "none"
            raise DataError(f"there is no such covariate; the data have {known}", column=name)
        groups = covariates[name]
    groups = to_pandas(groups)
    if getattr(groups, "ndim", 1) != 1:
        raise DataError("groups must be the name of a covariate, or one label for each row")
    codes, levels = pd.factorize(pd.Series(groups), sort=sort)
    if len(codes) != len(data):
        raise DataError(f"groups has {len(codes)} entries, and the rankings have {len(data)} rows")
    if (codes < 0).any():
        raise DataError(
            f"this row has no group ({counted((codes < 0).sum(), 'row')} in all); select the rows that have "
            "one, or give the others a label such as 'unknown'",
            row=int(codes.argmin()) + 1,
            column=name,
        )
    return codes, [str(level) for level in levels]


def check_whole_judges(data: Rankings, group_of_row: Int[np.ndarray, " rows"]) -> None:
    is_parted = varies_within_judge(group_of_row, data.internal_judges)
    if data.judges is not None and is_parted.any():
        row = int(is_parted.argmax())
        where = "both groups" if group_of_row.max() == 1 else "several groups"
        raise DataError(
            f"the judge {str(data.judges[row])!r} is in {where}; the test moves whole judges, so groups "
            "must be the same in all of a judge's rows",
            row=row + 1,
        )


def pooled(first: Rankings, second: Rankings) -> tuple[Rankings, Int[np.ndarray, " rows"]]:
    """The rows of both groups in one table, and each row's group."""
    second = second.internal_aligned(first.items)
    meanings = {meaning for table in (first, second) if (meaning := stated_partial(table))}
    if len(meanings) > 1:
        raise DataError("the two groups give different meanings to an unranked item")
    if (first.kind == "choices") != (second.kind == "choices"):
        raise DataError(f"one group holds {first.kind}, and the other {second.kind}")
    if first.judges is not None and second.judges is not None and set(first.judges) & set(second.judges):
        warn("the two groups share labels of judges, which the test takes for different people")
    earlier, later = first.internal_judges, second.internal_judges
    both = Rankings.internal_from_rows(
        joined([first.internal_rows, second.internal_rows]),
        first.items,
        np.append(first.counts, second.counts),
        meanings.pop() if meanings else "top",
    ).internal_with(
        judges=np.append(earlier.of_row, len(first) + later.of_row),
        sample_weight=np.append(earlier.weights[earlier.of_row], later.weights[later.of_row]),
        kind=first.kind if first.kind == second.kind else "rankings",
    )
    return both, np.repeat([0, 1], [len(first), len(second)])
