import threading
from functools import partial

import pytest
from threadpoolctl import threadpool_limits

from fem_source._base.threads import side_by_side


def test_jobs_run_at_once_and_keep_their_order():
    barrier = threading.Barrier(2, timeout=60)
    job = lambda number: (barrier.wait(), number)[1]
    with threadpool_limits(2):
        assert side_by_side(partial(job, number) for number in range(6)) == list(range(6))


def test_a_limit_of_one_thread_is_kept():
    with threadpool_limits(1):
        assert side_by_side([threading.get_ident] * 3) == [threading.get_ident()] * 3


def test_an_interruption_waits_for_no_job_and_drops_the_rest():
    released, finished = threading.Event(), []

    def jobs():
        yield from [lambda: finished.append(released.wait(60))] * 5
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    with threadpool_limits(2), pytest.raises(KeyboardInterrupt):
        side_by_side(jobs())
    assert not finished
    released.set()
    for helper in set(threading.enumerate()) - before:
        helper.join()
    assert len(finished) <= 2
