"""Write families/spearman_counts.json: the number of rankings at each Spearman distance, halved.

The distance falls as the sum of item times place rises. Count that sum for every way to fill the first
half of the places with a set of items, and join each set with its complement. About a minute and 2 GB.
"""

import json
from itertools import combinations
from pathlib import Path

import numpy as np


def fillings(m, size):
    """For each set of `size` items as a bit mask, the counts of the sum over its orders, from the least."""
    level = {0: (0, np.ones(1, np.int64))}
    for place in range(size):
        grown = {}
        for items in combinations(range(m), place + 1):
            mask = sum(1 << item for item in items)
            parts = [
                (level[mask ^ 1 << item][0] + item * place, level[mask ^ 1 << item][1]) for item in items
            ]
            least = min(start for start, _ in parts)
            counts = np.zeros(max(start + len(part) for start, part in parts) - least, np.int64)
            for start, part in parts:
                counts[start - least : start - least + len(part)] += part
            grown[mask] = (least, counts)
        level = grown
    return level


def spearman_counts(m):
    top = fillings(m, m // 2)
    bottom = top if m % 2 == 0 else fillings(m, m - m // 2)
    greatest = sum(item * item for item in range(m))
    by_sum = np.zeros(greatest + 1, np.int64)
    for mask, (start, counts) in top.items():
        other = (1 << m) - 1 - mask
        start += bottom[other][0] + (m // 2) * sum(item for item in range(m) if other >> item & 1)
        joined = np.convolve(counts, bottom[other][1])
        by_sum[start : start + len(joined)] += joined
    return by_sum[::-1][: (m**3 - m) // 6 + 1].tolist()


if __name__ == "__main__":
    lines = [f'"{m}":{json.dumps(spearman_counts(m), separators=(",", ":"))}' for m in range(2, 21)]
    target = Path(__file__).parents[1] / "rankmix" / "models" / "families" / "spearman_counts.json"
    target.write_text("{\n" + ",\n".join(lines) + "\n}\n")
