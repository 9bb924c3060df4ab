"""Figures of rankings and of results, on matplotlib.

Each function draws on ``ax``, or on a new figure of a size that suits its content, and returns the axes.
"""

from rankmix.plots.estimates import coefficients, standings
from rankmix.plots.evidence import comparison, goodness_of_fit, rank_intervals, scree
from rankmix.plots.groups import centers, memberships, profile
from rankmix.plots.heatmaps import group_ranks, pair_heatmap, rank_heatmap
from rankmix.plots.maps import unfolding
from rankmix.plots.polytopes import polytope
from rankmix.plots.trees import pruning_curve, tree

__all__ = [
    "centers",
    "coefficients",
    "comparison",
    "goodness_of_fit",
    "group_ranks",
    "memberships",
    "pair_heatmap",
    "polytope",
    "profile",
    "pruning_curve",
    "rank_heatmap",
    "rank_intervals",
    "scree",
    "standings",
    "tree",
    "unfolding",
]


def __dir__() -> list[str]:
    return __all__
