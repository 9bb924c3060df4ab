"""rankmix's side of each job: `python -m benchmarks.peers.side_rankmix TASK FOLDER K`.

A task returns the call to time, and a function that takes the answer from its result. The call starts from
plain tables, so checking and merging the rows is timed, and nothing about the data carries over.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import rankmix as rm
from benchmarks.peers.timing import cross_validated, time_calls


def rankings(table, partial="top"):
    return rm.Rankings(
        table.drop(columns="count", errors="ignore"), counts=table.get("count"), partial=partial
    )


def questions(table):
    """The rankings of each question, where the columns are named `question:item`."""
    names = table.columns.str.extract("^(.*):", expand=False).fillna("")
    return {name or "only": rankings(table.loc[:, names == name]) for name in names.unique()}


def _table(folder, name="ranks"):
    return pd.read_csv(Path(folder).parent / f"{name}.csv")


def _mixture(model, parameter):
    def task(folder, k):
        table = _table(folder)

        def answer(fit):
            parts = fit.questions.values()
            return {
                "weights": fit.weights,
                "centers": np.hstack([part.centers for part in parts]),
                parameter: np.column_stack([part.params[parameter] for part in parts]),
            }

        return lambda: rm.fit(questions(table), model=model, k=k), answer

    return task


def posterior(folder, k):
    table = _table(folder)

    def answer(found):
        theta = np.asarray(found.to_arviz().posterior["theta"])
        return {"theta": theta.reshape(-1, k), "chains": len(theta)}

    return lambda: rm.sample_posterior(rankings(table), model="kendall", k=k), answer


def _medians(**options):
    def task(folder, k):
        table = _table(folder)
        return (
            lambda: rm.consensus(rankings(table, "subset"), **options),
            lambda found: {"medians": found.solutions, "proven": float(found.optimal)},
        )

    return task


def cca(folder, k):
    table = _table(folder)
    return lambda: rm.cca(rankings(table), k=k, starts=50), lambda fit: {"centers": fit.centers}


def _tree(cross_validate):
    """The peer's tree is not cross-validated, and splits no node with under 10% of the judges."""

    def task(folder, k):
        table, covariates, new = (_table(folder, name) for name in ("ranks", "covariates", "new_covariates"))
        options = {} if cross_validate else {"ccp_alpha": 0, "min_samples_leaf": len(table) // 20}
        return (
            lambda: rm.RankTree(**options).fit(covariates, rankings(table)),
            lambda grown: {"predictions": grown.predict(new)},
        )

    return task


def unfolding(folder, k):
    table = _table(folder)
    return (
        lambda: rm.unfold(rankings(table), dim=2),
        lambda found: {"judges": found.judge_points, "items": found.item_points},
    )


def standings(folder, k):
    table = _table(folder, "battles")

    def call():
        data = rm.Rankings.from_pairs(table["a"], table["b"], table["outcome"])
        return rm.fit(data, model="bradley_terry").standings()

    return call, lambda found: {"log_worths": found["log_worth"].sort_index()}


TASKS = {
    "isr": _mixture("isr", "pi"),
    "kendall": _mixture("kendall", "theta"),
    "plackett_luce": _mixture("plackett_luce", "worth"),
    "spearman": _mixture("spearman", "theta"),
    "short_chain": posterior,
    "long_chain": posterior,
    "every_median": _medians(),
    "one_median": _medians(max_solutions=1),
    "cca": cca,
    "tree": _tree(cross_validate=False),
    "validated_tree": _tree(cross_validate=True),
    "unpruned": lambda folder, k: cross_validated(folder, lambda: rm.RankTree(ccp_alpha=0)),
    "pruned": lambda folder, k: cross_validated(folder, rm.RankTree),
    "unfolding": unfolding,
    "standings": standings,
}

if __name__ == "__main__":
    name, folder, k = sys.argv[1:]
    time_calls(folder, *TASKS[name](folder, int(k)))
