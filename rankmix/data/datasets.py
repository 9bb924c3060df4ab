"""Published data sets that ship with the package, as tabulated in Marcus (2013), Appendix B."""

from importlib import resources

import pandas as pd

from rankmix.data.errors import check_choice
from rankmix.data.rankings import Rankings

__all__ = ["credit", "load", "names"]

_CREDITS = {
    "apa": "Complete ballots of the 1980 American Psychological Association election; Diaconis (1988).",
    "idea": 'Words by association with "idea", where 1 is the least associated; Fligner and Verducci (1986).',
    "living_places": "Preferred places to live; Diaconis (1988).",
    "political_goals": "Political goals by importance; Croon (1989).",
    "song": 'Words by association with "song"; Critchlow, Fligner and Verducci (1991).',
    "sports": "Preferred sports, collected by Louis Roussos; Marden (1996).",
}


def names() -> tuple[str, ...]:
    """The names that `load` takes."""
    return tuple(_CREDITS)


def credit(name: str) -> str:
    """What a data set is, and whom to cite for it."""
    return _CREDITS[check_choice("data set", name, _CREDITS)]


def load(name: str) -> Rankings:
    """A bundled data set, with a row for each distinct ranking and its count."""
    notes = [credit(name)]
    with resources.files("rankmix.data").joinpath("bundled", f"{name}.csv").open() as file:
        data = Rankings(pd.read_csv(file), counts="count")
    return Rankings.internal_from_rows(data.internal_rows, data.items, data.counts, notes=notes)


def __dir__() -> list[str]:
    return __all__
