"""Starting maps: the items on the principal axes of the preferences, and each judge near their favourites."""

import numpy as np
from jaxtyping import Float

from rankmix.inference.unfolding.judges import Judges
from rankmix.inference.unfolding.penalized_stress import Layout

# The stretch enters the loss by its absolute value, so it starts away from that kink.
_FIRST_STRETCH = 0.1
# The noise on the items, as a share of their spread. The first round of guesses gets next to none, and later
# rounds cycle through the others, to reach other minima.
_FIRST_NOISE = 0.01
_LATER_NOISES = (0.25, 0.5, 0.75, 1.0)
# Parts items that the guess and its noise leave on one spot.
_JITTER = 0.01
# Keeps every axis of the items, and every judge's total pull, above 0.
_TINY = 1e-9


def standardized(items: Float[np.ndarray, "dim items"]) -> Float[np.ndarray, "dim items"]:
    """Centred, with a mean squared distance of 1 from the origin."""
    centred = items - items.mean(1, keepdims=True)
    return centred / np.sqrt((centred**2).sum(0).mean())


def first_stretch(judges: Judges) -> Float[np.ndarray, " judges"]:
    return np.full(len(judges.weights), _FIRST_STRETCH)


def starting_layout(judges: Judges, dim: int, number: int, rng: np.random.Generator) -> Layout:
    """The start of this number. Starts take the guesses at the items' inner products in turn."""
    guesses = (_products_from_gaps, _centred_products, _raw_products)
    round_number, turn = divmod(number, len(guesses))
    products = guesses[turn](judges.preferences(), judges.weights)
    eigenvalues, eigenvectors = np.linalg.eigh(products)
    axes = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0) + _TINY)).T[::-1]

    noise = _FIRST_NOISE if round_number == 0 else _LATER_NOISES[(round_number - 1) % len(_LATER_NOISES)]
    random_projection = rng.normal(size=(dim, len(axes))) @ axes
    items = standardized(axes[:dim]) + noise * standardized(random_projection)
    items = standardized(items + _JITTER * rng.normal(size=items.shape))
    return Layout(_near_favourites(items, judges), items, first_stretch(judges))


def _products_from_gaps(
    scores: Float[np.ndarray, "items judges"], weights: Float[np.ndarray, " judges"]
) -> Float[np.ndarray, "items items"]:
    """Classical scaling, where the distance of two items is the 6-norm of the judges' gaps between them."""
    # Items are at least as far apart as some judges rank them, however popular they both are.
    squared = np.array([np.abs(scores - of_item) ** 6 @ weights for of_item in scores]) ** (1 / 3)
    return (squared.mean(0) + squared.mean(1, keepdims=True) - squared - squared.mean()) / 2


def _centred_products(
    scores: Float[np.ndarray, "items judges"], weights: Float[np.ndarray, " judges"]
) -> Float[np.ndarray, "items items"]:
    """The covariances of the scores, which leave out how popular each item is."""
    return _raw_products(scores - (scores @ weights)[:, None], weights)


def _raw_products(
    scores: Float[np.ndarray, "items judges"], weights: Float[np.ndarray, " judges"]
) -> Float[np.ndarray, "items items"]:
    return (scores * weights) @ scores.T


def _near_favourites(
    items: Float[np.ndarray, "dim items"], judges: Judges
) -> Float[np.ndarray, "dim judges_or_terms"]:
    """Each judge at a weighted mean of their better items, or the coefficients that come nearest to that."""
    pull = np.maximum(judges.preferences(), 0) ** 2 + _TINY
    points = items @ (pull / pull.sum(0))
    if judges.design is None:
        return points
    root_weights = np.sqrt(judges.weights)
    coefficients, *_ = np.linalg.lstsq((judges.design * root_weights).T, (points * root_weights).T)
    return coefficients.T
