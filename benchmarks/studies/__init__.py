"""The papers' studies, replicated.

Each study is a module with `design(shared)`, `measure(cell, seed)`, `report(results)` and the published
number of `REPLICATIONS`, which is None for real data. It runs on any `concurrent.futures.Executor`, with
the results of a serial run:

    marcus.report(run_cells(marcus.measure, marcus.design(shared), marcus.REPLICATIONS, executor))
"""
