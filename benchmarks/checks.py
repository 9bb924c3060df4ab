"""The quality of the answers on real data, at default settings: python -m benchmarks.checks"""

import json

import numpy as np
import pandas as pd

import rankmix as rm
from benchmarks.common import print_markdown
from benchmarks.processes import alone, run_sections, timed
from benchmarks.studies.isr_applications import load

SEEDS = range(5)


def optima(shared):
    rows = []
    for case in json.loads((shared / "reference/mixtures.json").read_text()):
        data = load(shared, case["data"].split("/")[-1].removesuffix(".csv"))
        seeds = SEEDS[:1] if "eurovision" in case["data"] else SEEDS
        gaps = [
            rm.fit(data, model=case["model"], k=case["k"], seed=seed).loglik - case["loglik"]
            for seed in seeds
        ]
        rows.append(
            {name: case[name] for name in ("data", "model", "k")}
            | {"by seed": " ".join(f"{g:+.1f}" for g in gaps)}
        )
    print_markdown("Log-likelihood less the reference value.", rows)


def families(shared):
    chosen = rm.select(load(shared, "apa_all_ballots"), models="all", criterion="bic")
    table = chosen.table.pivot(index="model", columns="k", values="delta").sort_values(5)
    rows = [
        {"model": f"`{model}`"} | {f"k = {k}": f"{v:.0f}" for k, v in row.items()}
        for model, row in table.iterrows()
    ]
    print_markdown("BIC less the best BIC, on all APA ballots.", rows)


def _dublin_west(shared):
    return rm.read(shared / "data/preflib/00001-00000002.soi", partial="top")


def _job(shared, file, partial, model, k, method):
    data = rm.read(shared / "data" / file, partial=partial)
    fit = rm.fit(data, model=model, k=k, method=method)
    if file.endswith("00000001.soi") and partial == "top":
        fit.impute()
    return {
        "data": file,
        "model": model,
        "k": k,
        "method": fit.method,
        "loglik": f"{fit.loglik:.1f} ± {fit.loglik_se:.2f}",
    }


def jobs(shared):
    cases = [
        ("preflib/00001-00000001.soi", "top", "kendall", 5, "auto"),
        ("preflib/00001-00000002.soi", "top", "isr", 4, "auto"),
        ("tables/potato.csv", "top", "isr", 1, "auto"),
        ("preflib/00034-00000001.soi", "subset", "kendall", 1, "auto"),
        ("published/apa.csv", "top", "isr", 4, "sem"),
    ]
    print_markdown("Whole processes. The first also imputes.", [alone(_job, shared, *case) for case in cases])


def simulated_likelihoods(shared):
    import jax

    from rankmix.inference.mixture.monte_carlo.estimation import evaluate
    from rankmix.inference.mixture.problem import Problem

    rows, breakfast = [], rm.read(shared / "data/tables/breakfast.csv")
    for name, data, k in [
        ("all APA ballots", load(shared, "apa_all_ballots"), 3),
        ("breakfast", breakfast, 2),
    ]:
        fit = rm.fit(data, model="isr", k=k)
        problem = Problem.of(fit.family, fit.rankings)
        with jax.enable_x64(True):
            found = [
                evaluate(problem, fit.internal_mixture(), seed, exact=False, effort=0.3) for seed in range(3)
            ]
        errors = [
            f"{one.loglik(problem.counts) - fit.loglik:+.2f} ± {one.standard_error(problem.counts):.2f}"
            for one in found
        ]
        rows.append(
            {
                "data": name,
                "exact": f"{fit.loglik:.2f} ± {fit.loglik_se}",
                "estimates less exact": ", ".join(errors),
            }
        )
    print_markdown("ISR log-likelihoods by simulation, where the exact one is known.", rows)


def imputation(shared):
    ballots = _dublin_west(shared)
    complete = ballots[(ballots.ranks > 0).all(axis=1)]
    truth = np.repeat(complete.ranks, complete.counts, axis=0)
    hidden = truth > np.random.default_rng(0).choice([2, 4, 6, 9], (len(truth), 1))
    happened = (truth[:, :, None] == np.arange(1, 10))[hidden]
    filled = (
        np.where(hidden, 10 + np.nanmean(np.where(hidden, np.nan, truth), axis=0), truth)
        .argsort(1)
        .argsort(1)
        + 1
    )
    # A filled rank is certain, so its log loss is infinite. It gets its true error rates, which flatters it.
    cells = np.zeros((10, 10, 10))
    context = (np.repeat(hidden.sum(1), hidden.sum(1)), filled[hidden])
    np.add.at(cells, (*context, truth[hidden]), 1)
    baseline = -np.log(cells[(*context, truth[hidden])] / cells[context].sum(1)).mean()
    rows = [
        {
            "method": "mean rank, with its true error rates",
            "log loss": f"{baseline:.3f}",
            "calibration error": "",
        }
    ]
    for model in ("kendall", "isr", "plackett_luce"):
        stated = rm.fit(
            rm.Rankings(np.where(hidden, 0, truth), partial="top"), model=model, k=4
        ).rank_probabilities()[hidden]
        bins, excess = (stated[stated > 0] * 10).astype(int), (stated - happened)[stated > 0]
        error = np.abs(np.bincount(bins, excess)).sum() / len(bins)
        rows.append(
            {
                "method": f"`{model}`, k = 4",
                "log loss": f"{-np.log(stated[happened]).mean():.3f}",
                "calibration error": f"{error:.3f}",
            }
        )
    print_markdown("Hidden ranks of the complete Dublin West ballots.", rows)


def against_choix(shared):
    import choix

    rows, cities = [], rm.read(shared / "data/preflib/00034-00000001.soi", partial="subset")
    for name, data in [
        ("apa", rm.datasets.load("apa")),
        ("potato", rm.read(shared / "data/tables/potato.csv")),
        ("cities", cities),
    ]:
        lists = [
            np.argsort(row)[(row == 0).sum() :].tolist() for row in np.repeat(data.ranks, data.counts, axis=0)
        ]
        theirs, their_time = timed(
            lambda d=data, lists=lists: np.exp(choix.ilsr_rankings(d.n_items, lists, max_iter=10_000)), 2
        )
        fit, our_time = timed(lambda d=data: rm.fit(d, model="plackett_luce"), 3)
        difference = np.abs(fit.params["worth"][0] - theirs / theirs.sum()).max()
        rows.append(
            {
                "data": name,
                "largest difference": f"{difference:.0e}",
                "choix s": f"{their_time:.3f}",
                "rankmix s": f"{our_time:.3f}",
            }
        )
    print_markdown("One Plackett-Luce component, warm.", rows)


def comparisons(shared):
    """The files as they are, against the figures of reference/comparisons.md."""
    folder, rows = shared / "data/comparisons", []

    def fitted(name, model, **options):
        return rm.fit(rm.read(folder / f"{name}.csv", **options), model=model)

    def add(data, figure, reference, value):
        decimals = len(reference.partition(".")[2])
        rows.append(
            {"data": data, "figure": figure, "reference": reference, "rankmix": f"{value:.{decimals}f}"}
        )

    def worth(fit, item):
        return fit.params["worth"][0, fit.items.index(item)]

    pudding = fitted("pudding", "davidson")
    add("pudding", "deviance", "1619.4", -2 * pudding.loglik)
    add("pudding", "log delta", "-0.2919", np.log(pudding.params["delta"].item()))
    parties = fitted("german_parties2009", "bradley_terry", codes="1,-1")
    add("German parties", "log-likelihood", "-1716.807", parties.loglik)
    add(
        "German parties",
        "Gruene against FDP",
        "1.1858",
        np.log(worth(parties, "Gruene") / worth(parties, "FDP")),
    )
    for model, reference in (("bradley_terry", "0.6554"), ("davidson", "1.0100")):
        arena = fitted("arena_20240814", model, columns="model_a..ties")
        add("arena", f"mean loss, {model}", reference, -arena.loglik / arena.n_judges)
    add("LLMFAO", "worth of GPT 4", "0.04121787", worth(fitted("llmfao", "bradley_terry"), "GPT 4"))
    races = pd.read_csv(folder / "nascar.csv").query("driver_id <= 83")
    nascar = rm.read(races, layout="long", columns=["race", "driver", "place"], partial="subset")
    add("NASCAR", "log-likelihood", "-4191.097", rm.fit(nascar, model="plackett_luce").loglik)
    add("issues", "log-likelihood", "-10284.83", fitted("issues_maxdiff", "maxdiff").loglik)
    beaches = rm.sample_posterior(rm.read(folder / "beach.csv"), model="footrule", same_ranking=True)
    add("beaches", "P(beach 9 is first)", "0.90", beaches.prob_top()[0, beaches.items.index("9")])
    leaders = " > ".join(beaches.items[j] for j in beaches.centers[0].argsort()[:4])
    rows.append({"data": "beaches", "figure": "consensus", "reference": "9 > 6 > 3 > 11", "rankmix": leaders})
    print_markdown("Pairs and choices.", rows)


if __name__ == "__main__":
    sections = [optima, families, jobs, simulated_likelihoods, imputation, against_choix, comparisons]
    run_sections({section.__name__: section for section in sections}, __doc__)
