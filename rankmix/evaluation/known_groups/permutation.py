"""The test of known groups: judges are permuted among the groups, and each item's statistic is taken anew.

Adjusted p-values are Westfall and Young's step-down max-T. With the items in falling order of their observed
statistics t, the j-th has

    p = the share of permutations in which the largest t among items j, j + 1, ... reaches the observed t[j]

raised, where needed, to the p before it. The overall test takes the smaller p-value of the sum of the
statistics, which sees many small differences, and of the largest, which sees a few large ones. That is a
statistic in turn. No adjusted p is below the overall p, so no item differs unless the groups do.

Permuting is exact where the judges are exchangeable. Where the groups differ in their weights, rows or items,
a permuted group is a blend unlike any real one, and in small groups that gives too many false alarms.
So unless all judges were asked alike there is a second reference, the wild bootstrap: everyone
stays in their group, and a coin decides the sign of their residuals. That is right for unlike groups but not
for skewed residuals, so each p-value is the larger of the two.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from rankmix.data.display import Block, Displayed, plain
from rankmix.data.errors import DataError, check_whole
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.text import counted, some_names
from rankmix.evaluation.known_groups.contrasts import Contrasts, Statistics
from rankmix.evaluation.known_groups.people import (
    People,
    check_permutable,
    check_whole_judges,
    labelled_groups,
    people_of,
    pooled,
)
from rankmix.evaluation.replicates import p_of_smallest, p_values, permutation_count
from rankmix.inference.progress import progress

MAX_GROUPS = 300
LEVEL = 0.05  # at which the summary names items
_BATCH_CELLS = 2_000_000  # bounds the memory of the permutations that are scored together
_SHUFFLED_PER_DRAW = 5  # shuffling so many people takes as long as one hypergeometric draw
_FEW_WEIGHTED_JUDGES = 30  # with fewer in effect, a few heavy judges can decide a group's means
_SHOWN_ITEMS = 30
_SHOWN_GROUPS = 8
_TEST_COLUMNS = ("statistic", "p", "p_adjusted")


@dataclass(frozen=True, eq=False, repr=False)
class GroupTest(Displayed):
    """Whether known groups rank alike, and the items on which they do not.

    Attributes
    ----------
    statistic : float
        The sum of the items' statistics.
    p_value : float
        Of the overall test, which looks at that sum and at the largest statistic, allowing for both. It
        cannot be below 1 / (replicates + 1).
    table : DataFrame
        By item, in the data's order: each group's mean, the ``statistic``, its ``p``, and ``p_adjusted``
        for the number of items. The last three are NaN for an item that only one group compared.
    differing : tuple of str
        The items with ``p_adjusted`` of at most 0.05, the clearest first.
    measure : {"mean rank", "share won", "best-worst score"}
        What the groups' means are, for rankings, pairs and choices.
    sizes : Series
        The judges in each group who rank something and have a weight.
    hypothesis : str
    replicates : int
    notes : tuple of str
    """

    statistic: float
    p_value: float
    table: pd.DataFrame
    measure: str
    sizes: pd.Series
    hypothesis: str
    replicates: int
    notes: tuple[str, ...]

    @property
    def differing(self) -> tuple[str, ...]:
        table = self._clearest_first()
        return tuple(table.index[table["p_adjusted"] <= LEVEL])

    def to_dict(self) -> dict[str, Any]:
        """The attributes in plain Python types, ready for JSON."""
        return plain(vars(self) | {"table": self.table.reset_index(), "differing": self.differing})

    def _clearest_first(self) -> pd.DataFrame:
        return self.table.sort_values(["p_adjusted", "statistic"], ascending=[True, False], kind="stable")

    def _blocks(self) -> list[Block]:
        sizes = [f"{label} ({size:,})" for label, size in self.sizes.items()]
        lines = [
            f"Test that {self.hypothesis}: p = {self.p_value:.3g}, from {self.replicates:,} permutations.",
            f"Groups (judges): {some_names(sizes, np.ones(len(sizes), bool))}.",
            self._verdict(),
        ]
        table = self._clearest_first().head(_SHOWN_ITEMS)
        caption = f"Each group's {self.measure}, with the clearest differences first:"
        if len(self.sizes) > _SHOWN_GROUPS:
            table = table[list(_TEST_COLUMNS)]
            caption = f"The clearest differences first. Each group's {self.measure} is in .table."
        blocks: list[Block] = ["\n".join(lines), caption, table]
        if len(self.table) > _SHOWN_ITEMS:
            blocks.append(f"... and {len(self.table) - _SHOWN_ITEMS:,} more items, in .table.")
        return [*blocks, *self.notes]

    def _verdict(self) -> str:
        differing = self.differing
        adjusted = f"at the {LEVEL:.0%} level, adjusted for {counted(self.table['p'].count(), 'item')}"
        if differing:
            more = f" and {len(differing) - _SHOWN_ITEMS:,} more" if len(differing) > _SHOWN_ITEMS else ""
            return f"Items that differ ({adjusted}): {', '.join(differing[:_SHOWN_ITEMS])}{more}."
        if self.p_value <= LEVEL:
            return f"The groups differ, but no single item stands out ({adjusted})."
        return f"No item is shown to differ ({adjusted})."


def group_test(data: Any, groups: Any, *, replicates: int | None = None, seed: int = 0) -> GroupTest:
    """Test whether two or more known groups of judges rank differently, and on which items.

    It compares each item's mean rank, or its wins, allowing for the lengths of the lists and for the items
    that it was shown with. A judge moves with their survey weight and all their rows, which must be in one
    group, and counts once however many they are.

    Parameters
    ----------
    data : Rankings
    groups : the name of a covariate, array, or Rankings
        Each row's group, which may not be missing; or a second group's own rankings.
    replicates : int, optional
        1,999 permutations, or as few as 199 for large data.
    seed : int
    """
    data = as_rankings(data)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    if isinstance(groups, Rankings):
        data, group_of_row = pooled(data, groups)
        labels = ["first", "second"]
    else:
        group_of_row, labels = labelled_groups(data, groups, sort=True)
    _check_number(labels)
    check_whole_judges(data, group_of_row)
    people = people_of(data, group_of_row, len(labels))
    check_permutable(people)
    sizes = pd.Series(people.by_group.sum(axis=1), pd.Index(labels, name="group"), name="judges")
    _check_sizes(sizes)

    contrasts = Contrasts(people)
    observed = contrasts.of_divisions(people.by_group[None])
    tested = observed.degrees[0] > 0
    if not tested.any():
        raise DataError("no item was compared in more than one group, so there is nothing to test")
    n_replicates = permutation_count(replicates, contrasts.n_scores * len(labels), people.by_group.size)
    references: list[tuple[Callable, Callable]] = [(_divider(people, rng), contrasts.of_divisions)]
    if not contrasts.are_asked_alike:
        references.append((lambda: rng.binomial(people.by_group, 0.5), contrasts.of_reversals))
    answers = [
        _p_values(_simulated(observed, draw, score, people, n_replicates)) for draw, score in references
    ]
    overall, separate, adjusted = (np.max(of_each, axis=0) for of_each in zip(*answers, strict=True))

    tests = np.where(tested, [observed.values[0], separate, np.maximum(adjusted, overall)], np.nan)
    taken = {"item", *_TEST_COLUMNS} & set(labels)
    columns = [*(f"group {label}" if taken else label for label in labels), *_TEST_COLUMNS]
    return GroupTest(
        statistic=float(observed.values.sum()),
        p_value=float(overall),
        table=pd.DataFrame(np.vstack([contrasts.means, tests]).T, pd.Index(data.items, name="item"), columns),
        measure=contrasts.measure,
        sizes=sizes,
        hypothesis=f"the {len(labels)} groups rank alike",
        replicates=n_replicates,
        notes=tuple(_notes(data, people, labels, tested)),
    )


def _check_number(labels: list[str]) -> None:
    if len(labels) < 2:
        raise DataError(f"there must be two groups or more, and every row is in the group {labels[0]!r}")
    if len(labels) > MAX_GROUPS:
        raise DataError(
            f"there are {len(labels):,} groups, past the limit of {MAX_GROUPS}; merge the small ones, or cut "
            "a number into bands"
        )


def _check_sizes(sizes: pd.Series) -> None:
    if not sizes.all():
        raise DataError(
            f"the group {sizes.idxmin()!r} has no judge who ranks anything and has a weight above 0; "
            "select the rows of the other groups"
        )
    if (sizes == 1).all():
        raise DataError("every judge is a group of their own, so there is nothing to test")


def _divider(people: People, rng: np.random.Generator) -> Callable[[], Int[np.ndarray, "groups sets"]]:
    """A function that divides the people at random into groups of the observed sizes."""
    n_groups, n_sets = people.by_group.shape
    sizes = people.by_group.sum(axis=1)

    def by_sets() -> Int[np.ndarray, "groups sets"]:
        groups = []
        left = people.counts
        for size in sizes[:-1]:
            groups.append(rng.multivariate_hypergeometric(left, size))
            left = left - groups[-1]
        return np.array([*groups, left])

    if sizes.sum() > _SHUFFLED_PER_DRAW * (n_groups - 1) * n_sets:
        return by_sets
    set_of_person = np.repeat(np.arange(n_sets), people.counts)
    group_of_place = np.repeat(np.arange(n_groups), sizes)

    def by_people() -> Int[np.ndarray, "groups sets"]:
        cells = group_of_place * n_sets + rng.permutation(set_of_person)
        return np.bincount(cells, minlength=n_groups * n_sets).reshape(n_groups, n_sets)

    return by_people


def _simulated(
    observed: Statistics,
    draw: Callable[[], np.ndarray],
    score: Callable[[np.ndarray], Statistics],
    people: People,
    n_replicates: int,
) -> Statistics:
    """The observed statistics, and then those of so many draws."""
    n_groups, n_sets = people.by_group.shape
    batch_size = max(1, _BATCH_CELLS // (n_groups * max(n_sets, observed.values.size)))
    batches = [observed]
    with progress("simulating", n_replicates, "data set") as bar:
        for start in range(0, n_replicates, batch_size):
            size = min(batch_size, n_replicates - start)
            batches.append(score(np.array([draw() for _ in range(size)])))
            bar.update(size)
    return Statistics(*map(np.concatenate, zip(*batches, strict=True)))


def _p_values(statistics: Statistics) -> tuple[float, np.ndarray, np.ndarray]:
    """The overall p-value, and the items' separate and adjusted ones. The first data set is the observed."""
    of_items = _as_normal(*statistics)
    of_sum = _as_normal(statistics.values.sum(axis=1), statistics.degrees.sum(axis=1))
    overall = p_of_smallest(np.array([p_values(of_sum), p_values(of_items.max(axis=1))]))
    return overall, np.array([p_values(of_item)[0] for of_item in of_items.T]), _step_down(of_items)


def _as_normal(values: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Wilson and Hilferty's scale, on which items that different numbers of groups saw can be compared."""
    degrees = np.maximum(degrees, 1)
    variance = 2 / (9 * degrees)
    return (np.cbrt(values / degrees) - 1 + variance) / np.sqrt(variance)


def _step_down(statistics: Float[np.ndarray, "data_sets items"]) -> Float[np.ndarray, " items"]:
    """Adjusted p-values. The first data set is the observed one."""
    rising = np.argsort(statistics[0])
    largest_so_far = np.maximum.accumulate(statistics[:, rising], axis=1)
    p = np.array([p_values(largest)[0] for largest in largest_so_far.T])
    adjusted = np.empty(len(p))
    adjusted[rising[::-1]] = np.maximum.accumulate(p[::-1])
    return adjusted


def _notes(data: Rankings, people: People, labels: list[str], tested: np.ndarray) -> Iterator[str]:
    merged = people.merged
    if merged.rows.short.any():
        if merged.partial == "top":
            yield "Unranked items share the free places. The tests allow for the lengths of the lists."
        else:
            yield "The means depend on which items were shown together. The tests allow for that."
    if merged.given is not None:
        yield "Each judge counts once, however many rows they gave."
    n_effective = (people.by_group @ people.weights) ** 2 / (people.by_group @ people.weights**2)
    are_few = n_effective < _FEW_WEIGHTED_JUDGES
    if np.ptp(people.weights) and are_few.any():
        yield (
            f"With their weights, these groups count as fewer than {_FEW_WEIGHTED_JUDGES} judges, so the "
            f"p-values may be too small: {some_names(labels, are_few)}."
        )
    if not tested.all():
        yield f"Not tested, because fewer than two groups compared them: {some_names(data.items, ~tested)}."
