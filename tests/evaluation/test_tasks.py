import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

import rankmix as rm
from rankmix.evaluation.tasks import run_tasks


def pool(method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {method}")
    return ProcessPoolExecutor(1, multiprocessing.get_context(method))


def test_a_forking_pool_is_refused_before_it_gets_a_task():
    data = rm.Rankings([[2, 3, 1], [1, 2, 3], [2, 1, 3]], counts=[5, 2, 1])
    cure = r'mp_context=multiprocessing\.get_context\("spawn"\)'
    with pool("fork") as executor:
        executor.submit = lambda *task: pytest.fail("a task was submitted")
        with pytest.raises(ValueError, match=cure):
            rm.select(data, k=[1], executor=executor)
        with pytest.raises(ValueError, match=cure):
            rm.bootstrap(rm.fit(data), executor=executor)


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_pools_that_start_afresh_are_taken(method):
    with pool(method) as executor:
        assert run_tasks(pow, [(2, 3), (3, 2)], executor, "powers") == [8, 9]
