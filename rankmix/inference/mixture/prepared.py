"""One family on one data set, with what fits and posteriors of any k can share."""

from functools import cached_property
from typing import Any

import numpy as np

from rankmix.data.judges import check_some_weight
from rankmix.data.measures.links import unlinked_notes
from rankmix.data.measures.unranked import unranked_notes
from rankmix.data.rankings import Rankings
from rankmix.inference.mixture.groups.design import GroupDesign
from rankmix.inference.mixture.parameters import Shape
from rankmix.inference.mixture.problem import Problem, judges_of
from rankmix.inference.mixture.scoring import Scorer, build_scorers
from rankmix.models.family import Family
from rankmix.models.observed import cautions, ignored_draw_notes
from rankmix.models.partial_orders.reading import draw_notes


class PreparedData:
    def __init__(
        self, family: Family, data: dict[str, Rankings], groups_by: str | GroupDesign | None = None
    ) -> None:
        """`groups_by` is a formula, or one that has been learned already."""
        for table in data.values():
            check_some_weight(table.sample_weight)
        self.family = family.internal_for(data.values())
        self.data = data
        if not (groups_by is None or isinstance(groups_by, GroupDesign)):
            groups_by = GroupDesign.learn(groups_by, data, judges_of(data))
        self.groups = groups_by
        self.problem = Problem.of(self.family, data, groups=self.groups)
        self._scorers: list[Scorer | None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Another process builds its own tables, which are larger than the rows."""
        return {**vars(self), "_scorers": None}

    @property
    def groups_by(self) -> str | None:
        return None if self.groups is None else self.groups.text

    def scorers(self, shape: Shape) -> list[Scorer | None]:
        """The exact likelihood of each question."""
        if self._scorers is None:
            self._scorers = build_scorers(self.problem)
        return [scorer and scorer.for_size(shape.size) for scorer in self._scorers]

    @cached_property
    def cautions(self) -> list[str]:
        """What the user should know about this family on these data, whatever the estimate."""
        texts = []
        by_question = zip(self.data.items(), self.problem.questions, self.problem.families, strict=True)
        for (name, data), question, family in by_question:
            rows = question.rows
            counts = question.gather(self.problem.counts[None])[0]
            own = [*ignored_draw_notes(family, data), *cautions(family, rows, counts, data.items)]
            if self.family.has_center:
                own = [*own, *unranked_notes(rows.sparse, rows.subset, data.items)]
            if self.family.has_center and data.kind != "rankings":
                counted_rows = data.internal_rows.take(np.flatnonzero(data.internal_weights))
                own = [*own, *unlinked_notes(counted_rows, data.items)]
            own = [*own, *draw_notes(data)]
            texts += [f"Question {name}: {text}" if len(self.data) > 1 else text for text in own]
        return texts
