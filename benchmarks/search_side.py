"""One version's timed fits, for search.py: python -P search_side.py REQUEST

The request is JSON with the fields of `main`. A line of JSON is printed for each k. This file is run by its
path and imports no other benchmark, because a release has a `benchmarks` package of its own.
"""

import json
import sys
import time
import warnings

import jax

import rankmix as rm


def main(path, reading, model, ks, n_seeds, quick_warm_up):
    compilations = []

    def note(event, seconds, **_):
        if event.endswith("backend_compile_duration"):
            compilations.append(seconds)

    def fit(k, seed, **options):
        data = rm.read(path, **reading)  # Afresh, so that nothing about the data carries over.
        compilations.clear()
        wall, cpu = time.perf_counter(), time.process_time()
        loglik = rm.fit(data, model=model, k=k, seed=seed, **options).loglik
        return {
            "loglik": loglik,
            "seconds": time.perf_counter() - wall,
            "cpu_seconds": time.process_time() - cpu,
            "compilations": len(compilations),
        }

    jax.monitoring.register_event_duration_secs_listener(note)
    warnings.simplefilter("ignore")
    untimed_seed = n_seeds
    if quick_warm_up:
        fit(ks[0], untimed_seed, starts=1)
    for k in ks:
        if not quick_warm_up:
            fit(k, untimed_seed)
        fits = [fit(k, seed) for seed in range(n_seeds)]
        print(json.dumps({"imported": rm.__file__, "fits": fits}), flush=True)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
