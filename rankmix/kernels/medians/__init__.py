"""The Kemeny median and mean of pair counts.

`pair_costs` states the problem. `kemeny` splits it, and gives each part to `subsets` if it is small, or else
to `program`, which solves the `relaxation` in rounds. `mean_ranking` stands alone.
"""
