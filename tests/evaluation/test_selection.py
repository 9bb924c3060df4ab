import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from tests import enumeration as plain
from tests.mixtures import CENTERS, planted

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")


def test_select_gives_the_fits_that_fit_gives():
    data = planted("kendall", 400)
    chosen = rm.select(data, k=[1, 2], criterion="icl", seed=3)
    assert chosen.table["icl"].tolist() == sorted(rm.fit(data, k=k, seed=3).icl for k in (1, 2))
    assert list(chosen.table.columns[:3]) == ["model", "k", "loglik"]


def test_leaving_out_one_judge_at_a_time_equals_refitting():
    data = rm.Rankings([*CENTERS, (2, 3, 1, 4, 5), (1, 3, 2, 5, 4)], counts=[3, 1, 2, 1])
    expected = 0
    for row, count in enumerate(data.counts):
        fit = rm.fit(rm.Rankings(data.ranks, counts=data.counts - (np.arange(4) == row)))
        table = plain.probabilities("kendall", tuple(fit.centers[0]), fit.params["theta"][0])
        expected += count * np.log(table[tuple(data.ranks[row])])
    assert rm.select(data, k=1, criterion="heldout", folds=7).table["heldout"][0] == pytest.approx(expected)
    assert rm.select(planted("kendall", 2000), k=[1, 2], criterion="heldout").best.k == 2


def test_a_comparison_says_when_it_is_unsure():
    data = planted("kendall", 400)
    one, two = rm.fit(data), rm.fit(data, k=2)
    assert not any("disagree" in note or "close" in note for note in rm.compare([one, two]).notes)
    barely = replace(two, loglik=one.loglik + np.log(400) + 1)
    assert "BIC and MDL disagree" in rm.compare([one, barely]).summary()
    assert "Too close to call" in rm.compare([one, replace(barely, loglik_se=0.6)], criterion="bic").summary()


def test_likelihoods_that_are_not_comparable_are_refused():
    data, partial = planted("kendall", 400), planted("kendall", 400, top=2)
    fit = rm.fit(data)
    shuffled = rm.Rankings(np.repeat(data.ranks, data.counts, axis=0)[::-1, ::-1], items=data.items[::-1])
    assert rm.compare([fit, rm.fit(shuffled)]).table["delta"].max() < 1e-6
    for call, message in [
        (lambda: rm.compare([fit, rm.fit(planted("kendall", 400, seed=1))]), "different data"),
        (
            lambda: rm.compare(
                [rm.fit(partial), rm.fit(rm.Rankings(partial.ranks, counts=partial.counts, partial="subset"))]
            ),
            "different data",
        ),
        (lambda: rm.select(partial, models=["kendall", "kemeny"]), "not comparable"),
        (lambda: rm.compare([fit], criterion="loo"), "choose from bic"),
        (lambda: rm.compare([]), "one or more"),
        (lambda: rm.select(data, folds=3), "only to"),
        (lambda: rm.select(data, k=[]), "at least one"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def run_all(executor):
    data = planted("kendall", 400)
    chosen = rm.select(data, k=[1, 2], criterion="heldout", folds=2, executor=executor)
    return chosen.table, rm.bootstrap(chosen.best, replicates=30, executor=executor).table


def test_threads_give_the_serial_results():
    with ThreadPoolExecutor(2) as executor:
        for ours, serial in zip(run_all(executor), run_all(None), strict=True):
            pd.testing.assert_frame_equal(ours, serial, check_exact=True)


def test_a_dask_cluster_gives_the_serial_results_though_a_worker_dies(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "died"

    def dying_once(function, *arguments):
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return function(*arguments)
        os._exit(1)

    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(**options, local_directory=str(tmp_path)) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor = client.get_executor(pure=False)
        submit = executor.submit
        executor.submit = lambda *task: submit(dying_once, *task)
        for ours, serial in zip(run_all(executor), run_all(None), strict=True):
            pd.testing.assert_frame_equal(ours, serial, check_exact=True)
    assert marker.exists()
