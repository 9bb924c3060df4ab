"""The tables that fits and posteriors share: standings, contrasts and coefficients."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.errors import check_choice, check_flag, check_whole, warn
from rankmix.data.text import folded, some_names
from rankmix.inference.mixture.components import checked_level
from rankmix.inference.mixture.prediction import check_cells
from rankmix.inference.mixture.result import MixtureResult
from rankmix.inference.uncertainty.drawn_places import DrawnPlaces
from rankmix.inference.uncertainty.log_worths import LogWorths

USUAL_LEVEL = 0.95
ELO_PER_LOG_WORTH = 400 / np.log(10)  # 400 points are odds of 10 to 1
MEAN_ELO = 1000.0
_MAX_CONTRASTS = 5_000_000


class Uncertainty(ABC):
    """How sure one result is. Questions go by number, and a component of None is the whole population."""

    kind: str

    @abstractmethod
    def coefficients(self, level: float) -> pd.DataFrame: ...

    @abstractmethod
    def log_worths(self, question: int, component: int | None) -> LogWorths: ...

    @abstractmethod
    def places(self, question: int, component: int | None) -> DrawnPlaces:
        """For a family without worths."""

    @abstractmethod
    def notes(self) -> list[str]:
        """Sentences on the kind of errors."""


@dataclass(frozen=True, eq=False, repr=False)
class ResultWithErrors(MixtureResult):
    """Errors are worked out when first asked for, and are neither saved nor pickled."""

    def internal_uncertainty(self, robust: bool | None = None) -> Uncertainty:
        raise NotImplementedError

    @cached_property
    def internal_memo(self) -> dict[Any, Any]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "internal_memo"}

    @property
    def error_kind(self) -> str:
        """``"model"``, ``"robust"`` or ``"posterior"``: what the tables show by default."""
        return self.internal_uncertainty().kind

    def internal_error_notes(self) -> list[str]:
        return self.internal_uncertainty().notes()

    @property
    def coefficients(self) -> pd.DataFrame:
        """Every continuous parameter: part, component, term, estimate, se, a 95% interval, and p."""
        return self.coefficient_table()

    def coefficient_table(self, *, level: float = USUAL_LEVEL, robust: bool | None = None) -> pd.DataFrame:
        """`coefficients` at another level, or with the other kind of errors, as for `standings`."""
        return self.internal_uncertainty(robust).coefficients(checked_level(level))

    def standings(
        self,
        component: int | None = None,
        level: float = USUAL_LEVEL,
        *,
        simultaneous: bool = False,
        scale: str = "log_worth",
        robust: bool | None = None,
    ) -> Any:
        """A leaderboard: a row for each item, best first. With several questions, a dict of them.

        The columns are `log_worth`, with a mean of 0; `se`, its quasi standard error; `lower` and `upper`;
        and `rank`, with `rank_lower` and `rank_upper`. A family without worths has only the last three. Where
        the data do not determine a log-worth, its error is NaN. `attrs["quasi_error"]` is the largest
        share by which quasi errors misstate the error of a difference.

        Parameters
        ----------
        component : int, optional
            By default the whole population: an item's worth is its mean over the components, and under a
            family without worths the order is that of the mean ranks.
        level : float
        simultaneous : bool
            Make the intervals of all the ranks hold together. By default each holds by itself.
        scale : {"log_worth", "elo"}
            On the Elo scale the mean is 1000, and 400 points are odds of 10 to 1.
        robust : bool, optional
            Whether a fit's errors are a sandwich over the judges. By default, where `error_kind` says so.
        """
        level = checked_level(level)
        simultaneous = check_flag("simultaneous", simultaneous)
        if check_choice("scale", scale, ("log_worth", "elo")) == "elo":
            self._check_has_worths('scale="elo"')
        if robust is not None:
            self._check_has_worths("robust")
        if any(question.internal_items_are_alike for question in self.questions.values()):
            warn(
                "The standings compare the items at the same offers, and worths_by has nothing else to tell "
                "them apart, so they all tie. Read the coefficients, or add the term item."
            )
        tables = []
        for question, data in enumerate(self.rankings.values()):
            table = self._order(question, component, robust).table(level, simultaneous)
            table.index = pd.Index(data.items, name="item")
            if scale == "elo":
                table[["log_worth", "se", "lower", "upper"]] *= ELO_PER_LOG_WORTH
                table[["log_worth", "lower", "upper"]] += MEAN_ELO
            tables.append(table.rename(columns={"log_worth": scale}).sort_values("rank", kind="stable"))
        return self.internal_by_question(tables)

    def prob_ahead(self) -> Any:
        """The (k, a, b) probability that a component truly has item a ahead of item b.

        That is how sure the order is, and not how often a wins. It is 1/2 where the data cannot tell.
        """
        n_cells = self.k * sum(m**2 for m in self.internal_sizes)
        check_cells(n_cells, "probabilities of all pairs", "use standings")
        return self.internal_by_question(
            [
                np.stack([self._order(question, component, None).prob_ahead() for component in range(self.k)])
                for question in range(len(self.rankings))
            ]
        )

    def contrasts(
        self,
        against: Any = None,
        *,
        component: int | None = None,
        level: float = USUAL_LEVEL,
        robust: bool | None = None,
    ) -> Any:
        """Differences of log-worths, each with its own error, interval and p, unadjusted for their number.

        With `against`, every other item less that one, indexed by item. Otherwise all ordered pairs, indexed
        by item and `against`. The options are as for `standings`.
        """
        self._check_has_worths("a contrast")
        level = checked_level(level)
        tables = []
        for question, data in enumerate(self.rankings.values()):
            items = np.array(data.items, object)
            if against is not None:
                reference = _number_of(against, data.items)
                a = np.delete(np.arange(len(items)), reference)
                b = np.full(len(a), reference)
                index = pd.Index(items[a], name="item")
            elif len(items) ** 2 > _MAX_CONTRASTS:
                raise ValueError(f"{len(items):,} items have too many pairs to list; pass against=")
            else:
                a, b = np.nonzero(~np.eye(len(items), dtype=bool))
                index = pd.MultiIndex.from_arrays([items[a], items[b]], names=["item", "against"])
            log_worths = self.internal_uncertainty(robust).log_worths(question, self._checked(component))
            tables.append(log_worths.contrasts(a, b, level).set_axis(index))
        return self.internal_by_question(tables)

    def contrast(self, item: Any, against: Any, **options: Any) -> Any:
        """One row of `contrasts`, which takes the same options: the log-worth of `item` less another's."""
        tables = self.contrasts(against, **options)
        rows = []
        for name, data in self.rankings.items():
            number = _number_of(item, data.items)
            if number == _number_of(against, data.items):
                raise ValueError(f"a contrast needs two different items, and both are {data.items[number]!r}")
            rows.append((tables[name] if isinstance(tables, dict) else tables).loc[data.items[number]])
        return self.internal_by_question(rows)

    @property
    def internal_has_worths(self) -> bool:
        return self.internal_parametrizations[0].log_worth_map() is not None

    def _order(self, question: int, component: int | None, robust: bool | None) -> LogWorths | DrawnPlaces:
        uncertainty = self.internal_uncertainty(robust)
        order = uncertainty.log_worths if self.internal_has_worths else uncertainty.places
        return order(question, self._checked(component))

    def _checked(self, component: int | None) -> int | None:
        if component is None:
            return None if len(self.weights) > 1 else 0
        if check_whole("component", component, 0) >= self.k:
            cause = "is the noise, which has no order" if component < len(self.weights) else "does not exist"
            raise ValueError(f"component {component} {cause}; the components run from 0 to {self.k - 1}")
        return int(component)

    def _check_has_worths(self, what: str) -> None:
        if not self.internal_has_worths:
            raise ValueError(
                f"{what} needs log-worths, and the {self.model} model has none; use its intervals of ranks "
                "and prob_ahead, or fit plackett_luce"
            )


def _number_of(item: Any, items: tuple[str, ...]) -> int:
    if str(item) in items:
        return items.index(str(item))
    alike = [number for number, name in enumerate(items) if folded(name) == folded(str(item))]
    if len(alike) != 1:
        raise ValueError(f"{item!r} is not among the items: {some_names(items, np.ones(len(items), bool))}")
    return alike[0]
