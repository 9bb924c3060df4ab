"""The numbers of items at which the models change their methods, or stop."""

ENUMERATED_ITEMS = 8  # what a family with nothing but a weight reaches
MAX_TIED_CENTER_ITEMS = 12  # each shape of tie blocks has its own normaliser, and there are 2**(m - 1)
# Past this, centres are sought and rankings drawn by methods whose time is not quadratic. Up to it, tables of
# items by items find better centres, and the plain samplers compile sooner.
MANY_ITEMS = 2000
MAX_SIMULATED_ITEMS = 10_000


def check_simulated_size(name: str, m: int) -> None:
    if m > MAX_SIMULATED_ITEMS:
        raise ValueError(
            f"under {name}, simulating what rows leave open takes items squared, so it reaches "
            f"{MAX_SIMULATED_ITEMS:,} items, and there are {m:,}; keep fewer items, or use EM on complete or "
            "top-k rows without ties. plackett_luce also fits, scores and imputes subsets at any size"
        )
