"""Tests that need no model: whether judges agree at all, and whether two known groups differ.

Each data set, observed or simulated under the hypothesis, gives two tables of cells x:

    pairs     for items a < b, the judges who put a ahead of b, less those who put b ahead of a
    places    for each item and rank, the judges who give it that rank

    statistic of a table = the sum over its cells of (x - mean x)**2 / (variance of x + 1/4)

with means and variances over all the data sets. The smallest of a data set's p-values is a statistic in
turn, and its p-value among the data sets is that of the test.

The judge is the unit that is drawn again, with their weight and all their rows. Where rows show only some of
the items, and are pairs or come several from a judge, `places` has one cell for each item: its sum over its
pairs. Choices that come one from a judge have those sums as a third table, `items`: a weak common order is
lost among the many thin cells of the other two. Where a judge's several short rows tie unevenly, as choices
of the best do, a cell's variance is the number of its meetings. Two groups with unequal weights, several rows
a judge, pairs or choices are compared by the contrasts of `data.measures.cells`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from rankmix.data.display import Block, Displayed
from rankmix.data.errors import DataError, check_whole
from rankmix.data.measures.cells import item_cells, items_of_pairs, pair_cells, place_cells, spans_all_items
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.sparse import SparseRows
from rankmix.evaluation.known_groups.people import (
    People,
    check_permutable,
    check_whole_judges,
    labelled_groups,
    people_of,
    pooled,
)
from rankmix.evaluation.replicates import USUAL_REPLICATES, p_of_smallest, p_values, replicate_count
from rankmix.inference.mixture.monte_carlo.simulation import Censor
from rankmix.inference.progress import progress
from rankmix.models.rows import Rows

_USUAL_PERMUTATIONS = 999  # the default where the data are small enough for the usual replicates
_ADDED_VARIANCE = 0.25  # keeps a cell that hardly varies from ruling the statistic
_ALIKE = "the two groups rank alike"


@dataclass(frozen=True, eq=False, repr=False)
class Significance(Displayed):
    """A Monte Carlo test.

    Attributes
    ----------
    p_value : float
        Of the most extreme of the statistics, allowing for having looked at all. It cannot be below
        1 / (replicates + 1).
    table : DataFrame
        Each statistic with its own p-value. ``pairs`` sees which item is ahead of which; ``places`` sees
        which item takes which rank, and so also notices camps that cancel out. Choices may add
        ``items``, which sees each item's wins less its losses.
    hypothesis : str
    replicates : int
    """

    p_value: float
    table: pd.DataFrame
    hypothesis: str
    replicates: int

    def _blocks(self) -> list[Block]:
        return [
            f"Test that {self.hypothesis}: p = {self.p_value:.3g}, from {self.replicates} replicates.",
            self.table,
        ]


class _Cells(NamedTuple):
    """The tables of one data set, flattened."""

    pairs: Float[np.ndarray, " pairs"]
    places: Float[np.ndarray, " places"]
    items: Float[np.ndarray, " items"] | None = None


def uniformity_test(data: Any, *, replicates: int | None = None, seed: int = 0) -> Significance:
    """Test whether all rankings are equally likely, keeping each row's ties and missing ranks.

    A judge keeps their weight, and their rows are drawn again together, so those may depend on each other.
    By default there are 499 replicates, or as few as 39 for large data.
    """
    data = as_rankings(data)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    people = people_of(data)
    merged = people.merged
    n_rows = people.counts @ merged.n_rows_of_judge[people.judge]
    variances = None
    if spans_all_items(merged.rows, merged.partial) or (merged.given is None and merged.kind != "pairs"):
        n_replicates = replicate_count(replicates, int(n_rows), [data.n_items])
        data_sets = _shuffled(people, n_replicates, rng)
        if merged.kind == "choices":
            items = items_of_pairs(data.n_items)
            data_sets = (cells._replace(items=cells.pairs @ items) for cells in data_sets)
    else:
        n_replicates = replicate_count(replicates, _size_in_full_rows(people), [data.n_items])
        data_sets = _reversed(people, n_replicates, rng)
        if not _tie_alike_in_reverse(merged.rows):
            variances = _meetings(people)
    return _test("all rankings are equally likely", data_sets, n_replicates, variances)


def _size_in_full_rows(people: People) -> int:
    """As much work as the sets' rows are."""
    rows = people.merged.rows
    n_entries = people.merged.by_judge(rows.lengths.astype(float))[people.judge].sum()
    return int(np.ceil(n_entries / rows.n_items))


def _shuffled(people: People, n_replicates: int, rng: np.random.Generator) -> Iterator[_Cells]:
    """The data, and then data sets in which each person has shuffled the items that were before them."""
    merged = people.merged
    m = merged.rows.n_items
    yield _cells(merged.rows, merged.by_row(merged.weights), merged.partial)
    set_of_person = np.repeat(np.arange(len(people.counts)), people.counts)
    given = people.given[set_of_person].tocoo()
    rows = merged.rows.take(given.col)
    weights = people.weights[set_of_person][given.row] * given.data
    censor = Censor(Rows(rows, merged.partial == "subset"))
    person_of_entry = np.repeat(given.row, rows.lengths)
    ranks = np.tile(np.arange(1, m + 1, dtype=np.int32), (len(set_of_person), 1))
    for _ in range(n_replicates):
        drawn = rng.permuted(ranks, axis=1)
        if merged.given is None:
            shuffled = Rankings(censor.apply(drawn), partial=merged.partial).internal_rows
        else:  # One renaming of the items serves all of a person's rows.
            shuffled = SparseRows(rows.indptr, drawn[person_of_entry, rows.items] - 1, rows.ranks, m)
        yield _cells(shuffled, weights, merged.partial)


def _reversed(people: People, n_replicates: int, rng: np.random.Generator) -> Iterator[_Cells]:
    """The data, and then data sets in which a coin decides whether each person reverses all their rows.

    Unlike a shuffle, that keeps both what a person was shown and how their rows agree with each other.
    """
    merged = people.merged
    margins = people.given @ pair_cells(merged.rows, merged.partial).values
    items = items_of_pairs(merged.rows.n_items)
    n_kept = people.counts
    for _ in range(n_replicates + 1):
        pairs = ((2 * n_kept - people.counts) * people.weights) @ margins
        yield _Cells(pairs, pairs @ items)
        n_kept = rng.binomial(people.counts, 0.5)


def _tie_alike_in_reverse(rows: SparseRows) -> bool:
    """As a pair does, or a best and a worst. Then a row is as likely as its reverse."""
    row = rows.row_of_entry()
    mirrored = rows.indptr[row] + rows.indptr[row + 1] - 1 - np.arange(len(row))
    sizes = rows.block_sizes()
    return bool((sizes == sizes[mirrored]).all())


def _meetings(people: People) -> _Cells:
    """How often each pair and each item met, by squared weight: a variance that no answer changes.

    An item that is picked from several seldom wins, but then wins much. One that happens never to win would
    have a small variance over the reversals, and so seem far from chance.
    """
    merged = people.merged
    cells = pair_cells(merged.rows, merged.partial).summed(people.given)
    pairs = cells.exposed(people.counts * people.weights**2)
    return _Cells(pairs, pairs @ abs(items_of_pairs(merged.rows.n_items)))


def two_group_test(data: Any, groups: Any, *, replicates: int | None = None, seed: int = 0) -> Significance:
    """Test whether two known groups of judges rank differently, by permuting the judges between them.

    Groups that differ only in how much they leave unranked also count as different. A judge moves with
    their survey weight and all their rows, which must be in one group, and counts once however many
    they are. `group_test` takes more groups, and says which items differ.

    Parameters
    ----------
    data : Rankings
    groups : array, the name of a covariate, or Rankings
        Each row's group, of which there must be two; or the second group's own rankings.
    replicates : int, optional
        999, or as few as 39 for large data.
    seed : int
    """
    data = as_rankings(data)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    if isinstance(groups, Rankings):
        data, group_of_row = pooled(data, groups)
    else:
        group_of_row, labels = labelled_groups(data, groups)
        if len(labels) != 2:
            advice = "; rm.group_test compares more, and says which items differ" if len(labels) > 2 else ""
            raise DataError(f"there must be two groups, and there are {len(labels)}{advice}")
    check_whole_judges(data, group_of_row)
    people = people_of(data, group_of_row, n_groups=2)
    merged = people.merged
    n_people = people.counts.sum()
    check_permutable(people)
    n_first = int(people.by_group[0].sum())
    if not 0 < n_first < n_people:
        raise DataError("one of the two groups has no judge who ranks anything and has a weight above 0")
    are_plain = merged.given is None and merged.kind == "rankings" and (people.weights == 1).all()
    size = len(people.counts) if are_plain else _size_in_full_rows(people)
    n_replicates = replicate_count(replicates, size, [data.n_items])
    if replicates is None and n_replicates == USUAL_REPLICATES:
        n_replicates = _USUAL_PERMUTATIONS

    def first_groups() -> Iterator[Int[np.ndarray, " sets"]]:
        yield people.by_group[0]
        for _ in range(n_replicates):
            yield rng.multivariate_hypergeometric(people.counts, n_first)

    if are_plain:
        data_sets = (_cells(merged.rows, group.astype(float), data.partial) for group in first_groups())
        return _test(_ALIKE, data_sets, n_replicates)
    return _test(_ALIKE, _contrasts(people, first_groups()), n_replicates)


def _contrasts(people: People, first_groups: Iterator[Int[np.ndarray, " sets"]]) -> Iterator[_Cells]:
    """For each division of the people, how far the groups' weighted means are apart."""
    merged = people.merged
    given = people.given
    # A judge's rows share their weight. Otherwise the few who gave most would rule, and the level would slip.
    row_weights = people.weights / given.sum(axis=1)
    weights = people.counts * row_weights
    pairs = pair_cells(merged.rows, merged.partial).summed(given)
    if merged.kind == "rankings":
        places = place_cells(merged.rows, merged.partial).summed(given)
    else:  # An item's places depend on the items that it was shown with.
        places = item_cells(pairs, weights, merged.rows.n_items)
    pair_squares = pairs.mean_squares(weights)
    place_squares = places.mean_squares(weights)
    for first in first_groups:
        counts = np.array([first, people.counts - first], float)
        yield _Cells(
            pairs.contrast(counts, row_weights, pair_squares),
            places.contrast(counts, row_weights, place_squares),
        )


# The statistics.


def _cells(rows: SparseRows, judges: Float[np.ndarray, " rows"], partial: str) -> _Cells:
    m = rows.n_items
    ahead, _ = pair_counts(rows, judges, partial)
    margins = (ahead - ahead.T)[np.triu_indices(m, 1)]
    places = np.bincount(rows.items * m + rows.ranks - 1, np.repeat(judges, rows.lengths), m * m)
    return _Cells(margins, places)


def _statistics(
    cells: Float[np.ndarray, "data_sets cells"], variances: Float[np.ndarray, " cells"] | None
) -> Float[np.ndarray, " data_sets"]:
    variances = cells.var(0) if variances is None else variances
    return ((cells - cells.mean(0)) ** 2 / (variances + _ADDED_VARIANCE)).sum(1)


def _test(
    hypothesis: str, data_sets: Iterator[_Cells], replicates: int, variances: _Cells | None = None
) -> Significance:
    """The first data set is the observed one. By default the variances are those over the data sets."""
    collected = []
    with progress("simulating", replicates + 1, "data set") as bar:
        for cells in data_sets:
            collected.append(cells)
            bar.update()
    names = [name for name, table in collected[0]._asdict().items() if table is not None]
    statistics = np.zeros((len(names), len(collected)))
    for number in range(len(names)):
        cells_by_data_set = np.array([cells[number] for cells in collected])
        statistics[number] = _statistics(cells_by_data_set, None if variances is None else variances[number])
    separate = np.array([p_values(of_table) for of_table in statistics])
    table = pd.DataFrame({"statistic": statistics[:, 0], "p_value": separate[:, 0]}, index=names)
    return Significance(p_of_smallest(separate), table, hypothesis, replicates)
