"""False alarms and power of rm.group_test: python -m benchmarks.group_test [DATA_SETS] [KIND ...]

Every judge has tastes of their own, in one of two opposed camps, so that no model that the test uses is true
and a judge's rows agree with each other. The groups have the same tastes, and differ in how they were sampled
or asked. For power, the first group likes one item more.
"""

import sys
from typing import NamedTuple

import numpy as np

import rankmix as rm
from benchmarks.common import print_markdown

ITEMS = 10
PERMUTATIONS = 99
LEVEL = 0.05
SHOWN = {"complete": ITEMS, "top-k": ITEMS, "subsets": 4, "pairs": 2, "choices": 4, "best-worst": 4}
COMMON_TASTE = np.linspace(1.5, -1.5, ITEMS)
CAMP_TASTE = 0.7 * (-1.0) ** np.arange(ITEMS)
LIKED_ITEM = 4


class Design(NamedTuple):
    """Each field but `sizes` says how the first group differs from the others."""

    sizes: tuple[int, ...] = (60, 60, 60)
    weighted: bool = False  # it oversamples one camp fourfold, and unequal weights undo that
    rows: int = 1  # for each judge
    asked_otherwise: bool = False  # it sees mostly strong items, and the others weak ones; or lists more


DESIGNS = {
    "Alike": Design(),
    "Sizes 10, 40, 200": Design((10, 40, 200)),
    "Weights": Design((40, 150), weighted=True),
    "8 rows against 1": Design((25, 150), rows=8),
    "Other items or lengths": Design((100, 200), asked_otherwise=True),
    "The same, 4,000 judges": Design((2000, 2000), asked_otherwise=True),
    "All at once": Design((30, 60, 150), True, 8, True),
}


def draw(rng, kind, design, liking=0.0):
    """Rankings, and each row's group."""
    group = np.repeat(np.arange(len(design.sizes)), design.sizes)
    oversampled = (group == 0) & design.weighted
    in_camp = rng.random(len(group)) < np.where(oversampled, 0.8, 0.5)
    weights = np.where(oversampled, np.where(in_camp, 1, 4) * rng.lognormal(0, 0.5, len(group)), 1)
    tastes = COMMON_TASTE + np.where(in_camp, 1, -1)[:, None] * CAMP_TASTE
    tastes = tastes + rng.normal(0, 0.7, tastes.shape)
    tastes[group == 0, LIKED_ITEM] += liking

    judge = np.repeat(np.arange(len(group)), np.where(group == 0, design.rows, 1))
    is_first = group[judge, None] == 0
    utilities = tastes[judge] + rng.gumbel(size=(len(judge), ITEMS))
    appeal = np.where(is_first, 0.7, -0.7) * COMMON_TASTE * design.asked_otherwise
    shown = np.argsort(-appeal - rng.gumbel(size=utilities.shape))[:, : SHOWN[kind]]
    order = np.take_along_axis(shown, np.argsort(-np.take_along_axis(utilities, shown, 1)), 1)

    options = {"items": range(ITEMS), "judges": judge, "sample_weight": weights[judge]}
    if kind == "pairs":
        data = rm.Rankings.from_pairs(order[:, 0], order[:, 1], **options)
    elif kind in ("choices", "best-worst"):
        worst = order[:, -1] if kind == "best-worst" else None
        data = rm.Rankings.from_choices(shown, order[:, 0], worst, **options)
    else:
        ranks = np.zeros(utilities.shape, int)
        np.put_along_axis(ranks, order, np.arange(1, SHOWN[kind] + 1), 1)
        if kind == "top-k":
            ranks[ranks > np.where(is_first & design.asked_otherwise, 6, 3)] = 0
        data = rm.Rankings(ranks, partial="subset" if kind == "subsets" else "top", **options)
    return data, group[judge]


def rates(kind, design, n_data_sets, liking=0.0):
    """How often the overall test rejects, any item is named, and the liked item is named."""
    found = []
    for seed in range(n_data_sets):
        data, groups = draw(np.random.default_rng([1, seed]), kind, design, liking)
        test = rm.group_test(data, groups, replicates=PERMUTATIONS, seed=seed)
        found.append([test.p_value <= LEVEL, bool(test.differing), str(LIKED_ITEM) in test.differing])
    return np.mean(found, axis=0)


def main(n_data_sets="500", *kinds):
    n = int(n_data_sets)
    kinds = kinds or SHOWN
    rows = []
    for name, design in DESIGNS.items():
        cells = {kind: "{:.1%} / {:.1%}".format(*rates(kind, design, n)) for kind in kinds}
        rows.append({"Groups": name} | cells)
    print_markdown(f"False alarms at 5% in {n:,} data sets: the overall test / any item named.", rows)
    power = {kind: f"{rates(kind, Design((150, 150, 150)), n // 5, 1.5)[2]:.0%}" for kind in kinds}
    print_markdown("How often an item is named that one of three groups of 150 likes more, by 1.5.", [power])


if __name__ == "__main__":
    main(*sys.argv[1:])
