"""The worths that a mixture gives each item in each row, with no rankings needed:

    worth[row, item] = the sum over components c of P(c | all that is known of the judge) worth[c, row, item]

Under Plackett-Luce that is the probability that the judge puts the item first.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import softmax

from rankmix.data.errors import DataError, check_whole
from rankmix.data.frames import as_table
from rankmix.data.item_covariates.values import ITEM, ROW
from rankmix.data.rankings import Rankings
from rankmix.inference.mixture.groups.design import GroupDesign
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.prediction import check_cells, has_new_items, score_rows
from rankmix.inference.mixture.problem import Problem
from rankmix.models.family import Family
from rankmix.models.regression.family import Regression
from rankmix.models.regression.matrix.covariates import numbers_among
from rankmix.models.regression.settings import Settings


def described_rows(
    fitted: Mapping[str, Rankings], covariates: Any, item_covariates: Any
) -> dict[str, Rankings]:
    """By question, blank rows with these covariates, over the items that `item_covariates` names."""
    if isinstance(covariates, Mapping):
        covariates = {name: [cells] if np.isscalar(cells) else cells for name, cells in covariates.items()}
    judges = None if covariates is None else pd.DataFrame(as_table(covariates))
    if not (isinstance(item_covariates, Mapping) and set(item_covariates) <= set(fitted)):
        if item_covariates is not None and len(fitted) > 1:
            raise DataError(f"pass a dict of item_covariates by question: {', '.join(fitted)}")
        item_covariates = dict.fromkeys(fitted, item_covariates)
    labels = {name: _labels(item_covariates.get(name)) for name in fitted}
    last_rows = [int(own[ROW].max()) for own in labels.values() if ROW in own]
    n_rows = max(last_rows) + 1 if last_rows else 1
    if judges is not None and len(judges) == 1:  # one judge may face several offers
        judges = judges.iloc[np.zeros(n_rows, int)]
    tables = {}
    for name, original in fitted.items():
        items = labels[name][ITEM].astype(str).unique() if ITEM in labels[name] else original.items
        blank = np.zeros((n_rows if judges is None else len(judges), len(items)))
        tables[name] = Rankings(
            blank,
            items=list(items),
            partial="subset",
            covariates=judges,
            item_covariates=item_covariates.get(name),
        )
    return tables


def _labels(item_covariates: Any) -> pd.DataFrame:
    """The item of each line, and its row, as far as the table names them."""
    table = pd.DataFrame(item_covariates) if _is_nested(item_covariates) else as_table(item_covariates)
    if not isinstance(table, pd.DataFrame | pd.Series):
        return pd.DataFrame()
    if isinstance(table, pd.DataFrame) and ITEM in table:
        return table[[name for name in (ROW, ITEM) if name in table]]
    if isinstance(table.index, pd.RangeIndex):
        return pd.DataFrame()
    index = table.index.to_frame(index=False)
    return index if ITEM in index else index.set_axis([ROW, ITEM][-index.shape[1] :], axis=1)


def _is_nested(table: Any) -> bool:
    return isinstance(table, Mapping) and all(
        isinstance(part, Mapping | pd.Series) for part in table.values()
    )


def predicted_worths(
    family: Family,
    fitted: Mapping[str, Rankings],
    tables: Mapping[str, Rankings],
    mixture: Mixtures,
    groups: GroupDesign | None,
    n_components: int,
    component: int | None,
) -> list[pd.DataFrame]:
    """By question. `n_components` are those of one draw."""
    for name, table in tables.items():
        has_new_items(family, table.items, fitted[name].items)
    n_rows = len(next(iter(tables.values())))
    chosen = np.arange(len(mixture.log_weights))
    if component is not None:
        if check_whole("component", component, 0) >= n_components:
            raise ValueError(f"component must be from 0 to {n_components - 1}, not {component}")
        chosen = chosen[component::n_components]
    if component is not None or n_components == 1:
        shares = np.broadcast_to(1 / len(chosen), (n_rows, len(chosen)))
    else:
        problem = Problem.of(family, tables, every_row=True, groups=groups)
        shares = score_rows(problem, mixture).membership[problem.places]
    return [
        _worth_table(family.internal_of_question(q), fitted[name].items, table, values[chosen], shares)
        for q, ((name, table), values) in enumerate(zip(tables.items(), mixture.values, strict=True))
    ]


def _worth_table(
    family: Family,
    fitted_items: tuple[str, ...],
    data: Rankings,
    values: Float[np.ndarray, "components values"],
    shares: Float[np.ndarray, "rows components"],
) -> pd.DataFrame:
    """Rows by items. An item without a value of a covariate by row is not on offer there, and has NaN."""
    check_cells(len(data) * data.n_items, "worths", "pass some of the rows at a time, as in data[:1000]")
    if isinstance(family, Regression):
        settings = Settings.of(family.design, data, _on_offer(family, data))
        worths = np.zeros((len(data), data.n_items))
        for own_values, own_shares in zip(values, shares.T, strict=True):
            by_setting = np.exp(settings.log_worths(own_values[None])[0])
            by_setting /= np.maximum(by_setting.sum(1, keepdims=True), 1)  # the best has the worth 1
            worths += own_shares[:, None] * by_setting[settings.of_row]
        worths[settings.kinds[settings.of_row] < 0] = np.nan
    else:
        worths = shares @ softmax(values[:, numbers_among(fitted_items, data.items)], axis=1)
    return pd.DataFrame(worths, columns=pd.Index(data.items, name=ITEM)).rename_axis(ROW)


def _on_offer(family: Regression, data: Rankings) -> Bool[np.ndarray, "rows _items"]:
    """The items that a row ranks, or has some covariate of. `first` is no such sign, as every item has it."""
    given = data.internal_item_covariates
    by_row = family.design.variables_in(data).by_row
    if given is None or given.row_values is None or set(by_row).isdisjoint(given.row_values.table.columns):
        return np.ones((len(data), 1), bool)
    names = [name for name in by_row if name in given.row_values.table]
    rows, items = np.divmod(np.arange(len(data) * data.n_items), data.n_items)
    is_described = given.lookup(rows, items, names).notna().any(axis=1).to_numpy()
    return is_described.reshape(len(data), -1) | (data.ranks > 0)
