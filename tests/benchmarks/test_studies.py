from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd
import pytest

from benchmarks.studies import isr_applications, kamishima, marcus, unfolding_paper
from benchmarks.studies.__main__ import main
from benchmarks.studies.cells import choose_cells, mean_and_error, run_cells


def test_an_executor_gives_the_results_of_a_serial_run(capsys):
    plan = {"items": 10, "k": 2, "isolation": 0.2, "cohesion": 0.9, "center_swaps": 30}
    cells = [plan | {"row_swaps": swaps} for swaps in (20, 40)]
    serial = run_cells(kamishima.measure, cells, 2)
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        pd.testing.assert_frame_equal(
            run_cells(kamishima.measure, cells, 2, executor), serial, check_exact=True
        )
    assert serial["row_swaps"].tolist() == [20, 20, 40, 40] and serial["ebc"].nunique() == 4
    kamishima.report(serial)
    assert f"| 10 | 2 | {serial['ebc'].mean():.3f} ±" in capsys.readouterr().out


def test_the_standard_error_leaves_out_differences_between_cells():
    values = pd.Series([0.0, 2.0, 10.0, 12.0], pd.Index([0, 0, 1, 1], name="cell"))
    assert mean_and_error(values) == "6.000 ± 0.707"
    assert mean_and_error(values.iloc[::2]) == "5.000 ± 5.000"


def test_marcus_has_420_cells(shared):
    assert len({repr(cell) for cell in marcus.design(shared)}) == 420


@pytest.mark.parametrize(
    ("name", "exact"), [("apa", -26943.707), ("quiz", -590.497), ("eurovision", -1010.718)]
)
def test_the_printed_solutions_have_their_reference_likelihoods(shared, name, exact):
    assert isr_applications.printed_log_likelihood(shared, name) == pytest.approx(exact, abs=5e-4)


def test_cells_are_chosen_by_level_and_by_sample():
    design = unfolding_paper.design(None)
    chosen = choose_cells(design, ["items=4", "ties=True", "absent=1"])
    assert len(chosen) == 24 and {(cell["items"], cell["ties"]) for cell in chosen} == {(4, True)}
    assert len({repr(cell) for cell in choose_cells(design, most=10)}) == 10


@pytest.mark.parametrize("options", [["--where", "items=5"], ["--where", "colour=red"], ["--cells", "0"]])
def test_bad_options_are_refused(options, capsys):
    with pytest.raises(SystemExit):
        main(["--only", "unfolding", *options])
    assert ("no cell" if "--where" in options else "at least 1") in capsys.readouterr().err
