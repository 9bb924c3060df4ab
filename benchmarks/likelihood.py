"""The exact log-likelihood of a mixture that someone else fitted."""

from itertools import permutations

import jax
import numpy as np
from scipy.special import logsumexp

_CHUNK = 1024


def complete_log_likelihood(data, family, weights, *parameters):
    """For complete rankings, which need no enumeration. `family(*parameters)` is a batch of k components."""
    with jax.enable_x64(True):
        log_chances = np.asarray(family(*parameters).log_prob(data.ranks[:, None]))
    return float(data.counts @ logsumexp(log_chances, b=weights / np.sum(weights), axis=1))


def mixture_log_likelihood(questions, family, weights, centers, spreads):
    """Each question has "top" rows without ties of up to 8 items, (k, m) centres and (k,) spreads.

    The weights are rescaled to sum to 1, because printed ones are rounded.
    """
    joint = np.asarray(weights) / np.sum(weights)
    for data, center, spread in zip(questions, centers, spreads, strict=True):
        rankings, rows = np.array(list(permutations(range(1, data.n_items + 1)))), data.ranks[:, None]
        completes = ((rows == rankings) | (rows == 0)).all(axis=-1)
        needed = np.flatnonzero(completes.any(axis=0))
        chances = np.zeros((len(rankings), len(center)))
        with jax.enable_x64(True):
            components = family(np.asarray(center, int), np.asarray(spread, float))
            for start in range(0, len(needed), _CHUNK):
                chunk = np.resize(
                    needed[start:], min(_CHUNK, len(rankings))
                )  # One shape, so one compilation.
                chances[chunk] = np.exp(components.log_prob(rankings[chunk, None]))
        joint = joint * (completes @ chances)
    return float(data.counts @ np.log(joint.sum(axis=1)))
