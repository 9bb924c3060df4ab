"""One view of the groups in a fit, a posterior or a clustering."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmix.data.errors import check_choice
from rankmix.data.measures.tallies import to_mean_one
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.plots.canvas import GREY, check_kind, series_style
from rankmix.plots.naming import percent


@dataclass(frozen=True)
class Groups:
    result: Any

    @classmethod
    def of(cls, function: str, result: Any) -> "Groups":
        check_kind(function, result, "weights", "the result of fit, sample_posterior, cca or komeans")
        return cls(result)

    def __len__(self) -> int:
        return len(self.result.weights)

    @property
    def names(self) -> list[str]:
        return [f"Group {j}" if j < self.result.k else "Noise" for j in range(len(self))]

    def titles(self, joint: str = " ") -> list[str]:
        return [
            f"{name}{joint}({percent(w)})" for name, w in zip(self.names, self.result.weights, strict=True)
        ]

    def style(self, group: int) -> dict[str, Any]:
        return series_style(group) | ({} if group < self.result.k else {"color": GREY})

    @property
    def membership(self) -> np.ndarray:
        soft = getattr(self.result, "membership", None)
        return 1.0 * (self.result.labels[:, None] == np.arange(len(self))) if soft is None else soft

    def answers(self, question: str | None) -> Any:
        """What has the `items` and `centers` of one question."""
        return one_question(getattr(self.result, "questions", self.result), question)

    def rows(self, data: Any, question: str | None) -> Rankings:
        """The rows that were grouped, which a mixture keeps and a clustering does not."""
        if hasattr(self.result, "rankings"):
            if data is not None:
                raise ValueError("a fit or a posterior keeps its own rankings; leave out data")
            return one_question(self.result.rankings, question)
        if data is None:
            raise ValueError("a clustering does not keep its rankings; pass them as data")
        rows = as_rankings(one_question(data, question), self.result.items, self.result.partial)
        if len(rows) != len(self.result.labels):
            raise ValueError(f"data has {len(rows):,} rows, and {len(self.result.labels):,} were clustered")
        return rows

    def judges(self, data: Any) -> np.ndarray:
        """The judges of each row, under weights that average 1. One with several rows is in the first."""
        result = self.result
        if data is None and hasattr(result, "rankings"):
            judges = result.internal_judges
        elif (
            data is None
            and result.n_judges == len(result.labels)
            and result.n_effective in (None, result.n_judges)
        ):
            return np.ones(result.n_judges)
        else:
            judges = self.rows(data, None).internal_judges
        return np.bincount(judges.first_row, judges.weighted_counts * to_mean_one(judges), len(judges.of_row))


def one_question(by_question: Any, question: str | None) -> Any:
    if not isinstance(by_question, Mapping):
        if question is not None:
            raise ValueError("there is only one question; leave out question")
        return by_question
    if question is None and len(by_question) > 1:
        raise ValueError(
            f"there are several questions; choose one, as with question={next(iter(by_question))!r}"
        )
    if question is None:
        return next(iter(by_question.values()))
    return by_question[check_choice("question", question, by_question)]
