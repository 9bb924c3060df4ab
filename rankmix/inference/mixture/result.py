"""What fits and posteriors share: both are mixtures, with which to score and complete rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from rankmix.data.errors import check_flag, check_whole
from rankmix.data.formulas.formula import variables
from rankmix.data.judges import Judges
from rankmix.data.rankings import Rankings
from rankmix.inference.mixture.completion.imputation import Imputer
from rankmix.inference.mixture.components import Components
from rankmix.inference.mixture.groups.design import GroupDesign
from rankmix.inference.mixture.groups.weights import mean_weights
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.predicting.new_judges import with_covariates
from rankmix.inference.mixture.predicting.worths import described_rows, predicted_worths
from rankmix.inference.mixture.prediction import Prediction, matched_tables, predict_rows
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import SOLE_QUESTION, has_same_ranking, judges_of
from rankmix.inference.result import Result
from rankmix.models.family import Family, check_completes_rows
from rankmix.models.parameters import Parametrization
from rankmix.models.regression.family import family_with

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False, repr=False)
class MixtureResult(Result):
    family: Family
    k: int
    shared_spread: bool
    noise: bool
    rankings: dict[str, Rankings]
    weights: Float[np.ndarray, " components"]
    membership: Float[np.ndarray, "rows components"]
    warnings: tuple[str, ...]
    groups_by: str | None = field(default=None, kw_only=True)
    worths_by: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        # A file holds only the family's name, so what the data decided of it is found again.
        family = self.family
        if self.worths_by is not None and family.internal_formula is None:
            family = family_with(family, self.worths_by, self.rankings)
        object.__setattr__(self, "family", family.internal_for(self.rankings.values()))
        object.__setattr__(self, "worths_by", family.internal_formula)

    # What a subclass gives.

    @property
    def questions(self) -> dict[str, Components]:
        raise NotImplementedError

    def internal_mixture(self) -> Mixtures:
        """One mixture that predicts: for a posterior, its draws side by side."""
        raise NotImplementedError

    # The model and its data.

    @property
    def model(self) -> str:
        return self.family.name

    @property
    def same_ranking(self) -> bool:
        """Whether a judge's rows were taken as facts about one ranking."""
        return has_same_ranking(self.rankings)

    @property
    def group_terms(self) -> tuple[str, ...]:
        """The columns of the model matrix of `groups_by`, each of which has a slope in each component."""
        return () if self.internal_group_design is None else self.internal_group_design.columns

    @property
    def data(self) -> Any:
        """The data that were fitted: Rankings, or a dict of them by question."""
        return self.internal_by_question(list(self.rankings.values()))

    @property
    def items(self) -> tuple[str, ...]:
        return self._sole(self.rankings, "items").items

    @property
    def centers(self) -> Int[np.ndarray, "components items"]:
        return self._sole(self.questions, "centers").centers

    @property
    def params(self) -> dict[str, np.ndarray]:
        return self._sole(self.questions, "params").params

    @property
    def labels(self) -> Int[np.ndarray, " rows"]:
        """Each row's most probable component."""
        return self.membership.argmax(axis=1)

    @property
    def n_judges(self) -> int:
        return self.internal_judges.n_people

    @property
    def n_effective(self) -> float:
        """The judges that criteria count: `n_judges`, or fewer where their survey weights differ."""
        return self.internal_judges.n_effective

    # Prediction.

    def predict_proba(self, new: Any) -> Float[np.ndarray, "rows components"]:
        """The (rows, components) memberships of new rows, which a judge's rows share. Items match by name.

        Under `groups_by` they need the covariates. A table of those alone gives each judge's prior weights.
        """
        return self._predict(new).membership

    def predict(self, new: Any) -> Int[np.ndarray, " rows"]:
        """The most probable component of each new row."""
        return self.predict_proba(new).argmax(axis=1)

    def log_prob(self, new: Any) -> Float[np.ndarray, " rows"]:
        """The log probability of each new row, given its judge's earlier rows. Counts are not applied.

        Under `same_ranking`, a judge's first row has that of all their rows together, and the others have 0.
        """
        return self._predict(new).log_prob

    def _predict(self, new: Any) -> Prediction:
        tables = self._matched(new)
        groups = self.internal_group_design
        return predict_rows(self.family, self.internal_mixture(), len(self.weights), tables, groups)

    def _matched(self, new: Any) -> dict[str, Rankings]:
        texts = {"groups_by": self.groups_by, "worths_by": self.worths_by}
        used = {name for option, text in texts.items() if text for name in variables(text, option)}
        if used:
            new = with_covariates(new, self.rankings, used)
        return matched_tables(self.rankings, new, self.family)

    def predict_worths(
        self,
        new: Any = None,
        *,
        covariates: Any = None,
        item_covariates: Any = None,
        component: int | None = None,
    ) -> Any:
        """A table of rows by items, with worths that sum to 1 in each row; with several questions, a dict.

        Parameters
        ----------
        new : Rankings, optional
            Rows with their covariates: the fitted ones by default. Their answers only say how likely each
            component is.
        covariates, item_covariates : DataFrame, optional
            In place of `new`: judges who have ranked nothing, and the items on offer. Those may be new, if
            `worths_by` does not hold ``item``.
        component : int, optional
            By default, the mean over the components, by each row's memberships.
        """
        if not self.family.internal_has_shares:
            raise ValueError(f"the {self.model} model has no worths to predict; plackett_luce has")
        if covariates is None and item_covariates is None:
            tables = self._matched(new)
        elif new is None:
            tables = described_rows(self.rankings, covariates, item_covariates)
        else:
            raise ValueError("pass either new, or covariates and item_covariates")
        return self.internal_by_question(
            predicted_worths(
                self.family,
                self.rankings,
                tables,
                self.internal_mixture(),
                self.internal_group_design,
                len(self.weights),
                component,
            )
        )

    # Imputation.

    def impute(self, data: Any = None, *, component: int | None = None, leave_blank: bool = False) -> Any:
        """Each row's most probable completion, as Rankings; with several questions, a dict of them.

        Parameters
        ----------
        data : Rankings, optional
            The fitted data by default.
        component : int, optional
            Complete every row as if its judges belonged to this component.
        leave_blank : bool
            Leave the rows that rank nothing as they are. By default they get the likeliest ranking of
            all, with a warning.
        """
        leave_blank = check_flag("leave_blank", leave_blank)
        return self.internal_by_question(self._imputer(data, component).best(leave_blank))

    def rank_probabilities(self, data: Any = None, *, component: int | None = None) -> Any:
        """The (rows, item, rank) probabilities, given what each row states. Options are as for `impute`."""
        return self.internal_by_question(self._imputer(data, component).probabilities())

    def sample_completions(
        self,
        draws: int,
        *,
        seed: int = 0,
        data: Any = None,
        component: int | None = None,
        per_judge: bool = False,
    ) -> Any:
        """Random completions for multiple imputation, as (draws, rows, items) ranks.

        Parameters
        ----------
        per_judge : bool
            Give each judge a completion of their own, as (draws, judges, items), with each row repeated by
            its count. Otherwise the judges of a row share one, which overstates how much the draws vary.
        data, component
            As for `impute`.
        """
        imputer = self._imputer(data, component)
        rng = np.random.default_rng(check_whole("seed", seed, 0))
        per_judge = check_flag("per_judge", per_judge)
        return self.internal_by_question(imputer.draw(check_whole("draws", draws), per_judge, rng))

    def _imputer(self, data: Any, component: int | None) -> Imputer:
        check_completes_rows(self.family, "imputing ranks", "plackett_luce imputes them from the same rows")
        return Imputer(
            family=self.family,
            mixture=self.internal_mixture(),
            n_components=len(self.weights),
            tables=self._matched(data),
            were_fitted=data is None,
            component=component,
            groups=self.internal_group_design,
        )

    # Export and display.

    def to_frame(self) -> pd.DataFrame:
        """A row for each input row, numbered from 1, with its most probable component and its memberships."""
        table = pd.DataFrame(self.membership).add_prefix("membership_")
        table.insert(0, "component", self.labels)
        table.insert(0, "row", np.arange(1, len(table) + 1))
        return table

    def by_judge(self) -> pd.DataFrame:
        """A row for each judge: their label, number of rows, most probable component and memberships.

        The labels are also the index. Without labels, the judges of each input row have its number, from 1.
        """
        judges = self.internal_judges
        table = self.to_frame().iloc[judges.first_row].rename(columns={"row": "judge"})
        labels = next(iter(self.rankings.values())).judges
        if labels is not None:
            table["judge"] = labels[judges.first_row]
        table.insert(1, "n_rows", judges.n_rows)
        return table.set_axis(table["judge"].to_numpy())

    @property
    def _headline(self) -> str:
        components = "1 component" if self.k == 1 else f"{self.k} components"
        judges = self.internal_judges
        who = f"{judges.n_people:,} judges"
        if judges.give_several_rows:
            who += f" with {len(judges.of_row):,} rows"
            if self.same_ranking:
                who += " about one ranking each"
        if (judges.weights != 1).any():
            who += f" (weighted; {judges.n_effective:,.1f} in effect)"
        if self.groups_by is not None:
            components += f" by {self.groups_by}"
        if self.worths_by is not None:
            components += f" and worths by {self.worths_by}"
        return f"the {self.internal_name} model, with {components}, for {who}"

    def _figures(self) -> dict[str, Any]:
        """What `to_dict` gives for any mixture. The figures of a sole question stand beside the others."""
        names = ("model", "k", "shared_spread", "noise", "n_judges", "n_effective", "weights", "warnings")
        figures = {name: getattr(self, name) for name in (*names, "same_ranking", "groups_by", "worths_by")}
        questions = {
            name: {**vars(components), "orderings": components.internal_orderings()}
            for name, components in self.questions.items()
        }
        if list(questions) == [SOLE_QUESTION]:
            return figures | questions[SOLE_QUESTION]
        return figures | {"questions": questions}

    # For the rest of the package.

    @property
    def internal_judges(self) -> Judges:
        return judges_of(self.rankings)

    @cached_property
    def internal_group_design(self) -> GroupDesign | None:
        """A file holds only the formula's text, so it is learned again from the data."""
        if self.groups_by is None:
            return None
        return GroupDesign.learn(self.groups_by, self.rankings, self.internal_judges)

    def internal_mean_weights(self, mixtures: Mixtures) -> Float[np.ndarray, "*mixtures components"]:
        """The weights of mixtures of this result's shape: under `groups_by`, the mean over its judges."""
        if self.internal_group_design is None:
            return np.exp(mixtures.log_weights)
        judges = self.internal_judges
        design = self.internal_group_design.by_judge(self.rankings, judges)
        return mean_weights(mixtures, design, judges.weighted_counts)

    def internal_prepared(self) -> PreparedData:
        """The result's own data and formulas, as the algorithms take them."""
        return PreparedData(self.family, self.rankings, self.internal_group_design)

    @property
    def internal_judge_counts(self) -> Int[np.ndarray, " rows"]:
        """Each row's judges, or 0 where it ranks nothing."""
        tables = list(self.rankings.values())
        answered = np.any([table.internal_rows.lengths > 0 for table in tables], axis=0)
        return tables[0].counts * answered

    @property
    def internal_sizes(self) -> list[int]:
        """Each question's number of items."""
        return [table.n_items for table in self.rankings.values()]

    @property
    def internal_families(self) -> list[Family]:
        """By question. They differ only under `worths_by`."""
        return [self.family.internal_of_question(q) for q in range(len(self.rankings))]

    @property
    def internal_parametrizations(self) -> list[Parametrization]:
        by_question = zip(self.internal_families, self.internal_sizes, strict=True)
        return [family.internal_parametrization(m) for family, m in by_question]

    @property
    def internal_shape(self) -> Shape:
        return Shape(self.k, self.shared_spread, self.noise)

    @property
    def internal_name(self) -> str:
        """The model with its options, as messages and tables call it."""
        name = self.model
        if self.shared_spread:
            name += " (shared spread)"
        if self.noise:
            name += " + noise"
        return name

    def internal_components(self, mixtures: Mixtures) -> dict[str, Components]:
        """By question, mixtures of this result's shape as users see them."""
        questions = zip(
            self.rankings.items(), self.internal_families, mixtures.centers, mixtures.values, strict=True
        )
        return {
            name: Components.internal_of(family, data, centers, values, self.noise)
            for (name, data), family, centers, values in questions
        }

    def internal_by_question(self, results: list[Any]) -> Any:
        """A dict by question, or the one result if the data were not given by question."""
        if list(self.rankings) == [SOLE_QUESTION]:
            return results[0]
        return dict(zip(self.rankings, results, strict=True))

    def _sole(self, by_question: Mapping[str, _Value], attribute: str) -> _Value:
        """The only question's entry, for an attribute that has no meaning with several."""
        first = next(iter(by_question))
        if len(by_question) > 1:
            raise AttributeError(f"there are several questions; use .questions[{first!r}].{attribute}")
        return by_question[first]
