"""Workers, clusters, the memory budget and the progress bar."""

import os
import pickle
import re
import sys
import threading
import time
import tracemalloc
import uuid
import warnings
from functools import partial
from unittest.mock import Mock

import joblib
import numpy as np
import pytest
from arch import arch_model
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR
from support import WIDE, run
from threadpoolctl import threadpool_info, threadpool_limits

import wn_diagnostics as wn
from wn_diagnostics._utility import parallel as _parallel

X = np.random.default_rng(0).standard_normal((150, 24))


CALLS = [
    ("adaptive", VAR(X[:, :8]).fit(1)),
    ("max_correlation", X),
    ("max_correlation", WIDE),
    ("norm_rank", X),
]


@pytest.fixture
def budget():
    previous = wn.get_memory_budget()
    yield wn.set_memory_budget
    wn.set_memory_budget(previous)


class Counted:
    """Leaves a file each time that it is unpickled."""

    def __init__(self, folder):
        self.folder = folder

    def __setstate__(self, state):
        self.__dict__.update(state)
        (self.folder / f"{os.getpid()}-{uuid.uuid4()}").touch()

    def __call__(self, item):
        time.sleep(0.02)
        return item


def dying_refit(marker, errors):
    """Kills the first worker that gets here."""
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return errors
    os._exit(1)


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("method", "data"), CALLS)
def test_workers_and_budget_do_not_change_the_result(method, data, budget):
    expected = run(method, data, n_jobs=1)
    for nbytes, n_jobs in [(1e6, 1), (3e6, 2), (1e9, -1)]:
        budget(nbytes)
        result = run(method, data, n_jobs=n_jobs)
        assert result.pvalue == expected.pvalue
        assert_allclose(result.crit_value, expected.crit_value, rtol=1e-5)


def test_threads_share_the_blas_limit():
    def blas_threads(_):
        return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    with threadpool_limits(2):
        assert set(_parallel.Runner(2, False, "").map(blas_threads, range(4))) == {1}
        # Without n_jobs there is a worker for each thread that BLAS may use.
        assert set(_parallel.Runner(None, False, "").map(blas_threads, range(4))) == {1}
        assert blas_threads(None) == 2


def test_dask_cluster(tmp_path, budget):
    budget(3e6)
    expected = [run(*call).pvalue for call in CALLS]
    importance = partial(
        wn.test_whiteness,
        X + 0.2 * np.roll(X, 1, 0),
        "max_correlation",
        2,
        calibration="importance",
        rng=0,
    )
    weighted = importance()
    unharmed = run("adaptive", wn.Residuals(X[:, :2], refit=np.copy)).pvalue
    doomed = wn.Residuals(X[:, :2], refit=partial(dying_refit, tmp_path / "died"))
    copies = tmp_path / "copies"
    copies.mkdir()
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        assert [run(*call).pvalue for call in CALLS] == expected
        assert importance().pvalue == weighted.pvalue
        assert list(_parallel.Runner(None, False, "").map(Counted(copies), range(40))) == list(
            range(40)
        )
        assert run("adaptive", doomed).pvalue == unharmed
        assert client.amm.running()
    assert (tmp_path / "died").exists()
    receivers = [path.name.split("-")[0] for path in copies.iterdir()]
    assert 1 <= len(receivers) == len(set(receivers)) <= 2
    assert str(os.getpid()) not in receivers


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((300, 200), {"method": "arch_lm"}, "GB of memory.*per_series=True"),
        ((100, 2), {"n_resamples": 10**9}, "[GT]B of memory.*Lower n_resamples"),
        ((100, 2), {"method": "max_correlation", "n_resamples": 10**9}, "Lower n_resamples"),
        ((2000, 100), {"method": "lm", "cov_type": "HC3"}, "GB of memory"),
    ],
)
def test_work_that_cannot_fit_is_refused_before_allocating(shape, options, message):
    data = np.random.default_rng(0).standard_normal(shape)

    def refused():
        with pytest.raises(wn.ResourceLimitError, match=message):
            wn.test_whiteness(data, **options)

    assert peak_bytes(refused) < 20e6


def test_a_terminal_shows_the_time_left_and_is_wiped(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(*CALLS[0])
    monkeypatch.setattr(_parallel, "PROGRESS_DELAY", 0)
    capsys.readouterr()
    run(*CALLS[0], progress=False)
    assert capsys.readouterr().err == ""
    run(*CALLS[0])
    _, *bars, wiped, _ = capsys.readouterr().err.split("\r")
    assert bars and all(re.match(r"adaptive, \d\d:\d\d left: +\d+%", bar) for bar in bars)
    assert wiped.isspace()


def test_a_log_gets_no_bar(monkeypatch, capsys):
    monkeypatch.setattr(_parallel, "PROGRESS_DELAY", 0)
    run(*CALLS[0])
    assert capsys.readouterr() == ("", "")


def test_a_notebook_shows_a_bar_that_ends_empty(monkeypatch, capsys):
    ipython = Mock()
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setattr(_parallel, "PROGRESS_DELAY", 0)
    run(*CALLS[0])
    shown = [call.args[0] for call in ipython.display.display().update.call_args_list]
    assert shown[0]["text/plain"].startswith("adaptive, 00:")
    assert shown[-1] == {}
    assert capsys.readouterr() == ("", "")


@pytest.mark.filterwarnings("ignore:.*tasks")
def test_an_interrupt_stops_the_workers(monkeypatch):
    started = []

    def job(item):
        started.append(item)
        time.sleep(0.01)

    def interrupt(self, share):
        raise KeyboardInterrupt

    monkeypatch.setattr(_parallel.Runner, "_advance", interrupt)
    before = set(threading.enumerate())
    with threadpool_limits(2):
        with pytest.raises(KeyboardInterrupt), _parallel.Runner(2, False, "") as runner:
            list(runner.map(job, range(5000)))
        assert {
            each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"
        } == {2}
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
    assert len(started) < 5000


def global_state():
    threads = [each["num_threads"] for each in threadpool_info()]
    return list(warnings.filters), threads, pickle.dumps(np.random.get_state())  # noqa: NPY002


@pytest.mark.parametrize(
    "config",
    [{"backend": "threading"}, {"require": "sharedmem"}, {"backend": "multiprocessing"}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_any_backend_works_and_leaves_no_trace(returns, config):
    # arch refits this process draw by draw, and changes the warning filters as it does.
    fit = arch_model(returns[:300], vol="HARCH", p=2).fit(disp="off")
    call = partial(
        wn.test_whiteness,
        fit,
        "li_mak",
        calibration="resample",
        n_resamples=19,
        rng=0,
        progress=False,
    )
    expected = call(n_jobs=1).null_distribution
    with threadpool_limits(2), joblib.parallel_config(n_jobs=2, **config):
        before = global_state()
        # arch's optimizer stops at slightly different points under other BLAS threads.
        assert_allclose(call().null_distribution, expected, rtol=0.05)
        assert global_state() == before


def test_a_long_wait_is_announced_and_changes_no_draw(monkeypatch, capsys):
    monkeypatch.setattr(_parallel, "LONG_WAIT", 0)
    monkeypatch.setattr("wn_diagnostics._engine.calibration.resampling.TIMED_WORK", 0)
    call = partial(wn.test_whiteness, VAR(X[:, :3]).fit(1), n_resamples=39, rng=0)
    quiet = call(progress=False)
    assert capsys.readouterr().err == ""
    assert_allclose(call().null_distribution, quiet.null_distribution, rtol=1e-4)
    assert "39 will take up to about" in capsys.readouterr().err
