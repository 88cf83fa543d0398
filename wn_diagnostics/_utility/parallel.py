"""Applies a function to many items, with parallel workers and a progress bar."""

import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from numbers import Integral
from typing import Any

from .checks import check_bool
from .exceptions import OptionError

# The progress bar appears after this many seconds, so that short calls print nothing.
PROGRESS_DELAY = 2.0
# A bootstrap that is expected to take this many seconds announces its duration beforehand.
LONG_WAIT = 10.0
# The width of the progress bar in a notebook, which has no terminal width to read.
NOTEBOOK_WIDTH = 80


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_lock = threading.Lock()
_quiet_lock = threading.RLock()
_limits: list[Any] = []


@contextmanager
def _blas_threads(limit: int) -> Iterator[None]:
    """Limit the BLAS threads. If calls overlap, the last one to end restores the old limit."""
    with _lock:
        _limits.append(_limits[0] if _limits else _blas().limit(limits=limit))
    try:
        yield
    finally:
        with _lock:
            original = _limits.pop()
            if not _limits:
                original.restore_original_limits()


@contextmanager
def quietly() -> Iterator[None]:
    """Silence warnings, in one thread at a time because their filters are global."""
    # arch 7 overrides the filter for its ConvergenceWarning. What is recorded is still not shown.
    with _quiet_lock, warnings.catch_warnings(record=True):
        warnings.simplefilter("ignore")
        yield


def _call(job: Callable[[Any], Any], item: Any, remote: bool) -> Any:
    # A Dask worker runs one task per core.
    with _blas_threads(1) if remote else nullcontext():
        return job(item)


def _duration(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} seconds"


def _sent_once(job: Callable[[Any], Any], client: Any, stack: ExitStack) -> Any:
    """Send the job to a Dask cluster as the result of a task, so each worker receives it once.

    Unlike scattered data, such a result can be recomputed when a worker is lost.
    """
    import cloudpickle

    sent = client.submit(pickle.loads, cloudpickle.dumps(job), pure=False)
    # Dask's memory manager would drop a worker's copy between two of its tasks.
    if client.amm.running():
        client.amm.stop()
        stack.callback(client.amm.start)
    return sent


class _NotebookLine:
    """A file-like object that shows the last line written to it in a notebook cell."""

    encoding = "utf-8"

    def __init__(self, ipython: Any) -> None:
        self._handle = ipython.display.display({}, raw=True, display_id=True)

    def write(self, text: str) -> None:
        line = text.strip()
        self._handle.update({"text/plain": line} if line else {}, raw=True)


def _place_of_bar() -> dict[str, Any]:
    """Return tqdm's arguments. A log file gets no bar, because the bar could not be erased."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return {"file": _NotebookLine(ipython), "position": 0, "ncols": NOTEBOOK_WIDTH}
    is_terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    return {"disable": not is_terminal}


class Runner:
    """Distributes items over joblib's workers and reports progress. Use it in a with block."""

    def __init__(self, n_jobs: int | None, progress: bool, label: str) -> None:
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise OptionError(
                f"n_jobs must be None, a positive integer or -1 for all cores; got {n_jobs!r}."
            )
        self.n_jobs = n_jobs
        self.progress = check_bool("progress", progress)
        self._label = label
        self._started = time.monotonic()
        self._bar: Any = None
        self._done = 0.0

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def map(
        self,
        job: Callable[[Any], Any],
        items: Sequence[Any],
        share: float = 1.0,
        max_threads: int | None = None,
        prefer: str = "threads",
    ) -> Iterator[Any]:
        """Yield job(item) in order. The items are `share` of all the work on the bar."""
        for result in self._results(job, items, max_threads, prefer):
            self._advance(share / len(items))
            yield result

    def in_turn(self, items: Sequence[Any], share: float) -> Iterator[Any]:
        """Yield the items for work in this thread, which is `share` of all the work on the bar."""
        for item in items:
            yield item
            self._advance(share / len(items))

    def wants_estimate(self) -> bool:
        """Whether to estimate the duration. A local timing would not predict a cluster's."""
        import joblib

        backend = joblib.parallel.get_active_backend()[0]
        return self.progress and getattr(backend, "client", None) is None

    def announce(self, replications: int, seconds_each: float) -> None:
        """Print how long the bootstrap may take, if that is long."""
        if self.progress and replications * seconds_each >= LONG_WAIT:
            print(
                f"{self._label}: one bootstrap replication takes {seconds_each:.2g} s, so "
                f"{replications} will take up to about {_duration(replications * seconds_each)}.",
                file=sys.stderr,
                flush=True,
            )

    def _results(
        self, job: Callable[[Any], Any], items: Sequence[Any], max_threads: int | None, prefer: str
    ) -> Iterator[Any]:
        if len(items) == 1 or self.n_jobs == 1:
            yield from map(job, items)
            return

        import joblib

        runs_foreign_code = prefer == "processes"
        try:
            backend = joblib.parallel.get_active_backend(prefer=prefer)[0]
        except ValueError:
            # The user requires shared memory.
            prefer = "threads"
            backend = joblib.parallel.get_active_backend(prefer=prefer)[0]
        # Asked with a preference, joblib reports one worker when none is configured.
        configured = joblib.parallel.get_active_backend()[1]
        client = getattr(backend, "client", None)
        threads = max((library["num_threads"] for library in _blas().info()), default=1)
        n_jobs = self.n_jobs or configured
        options: dict[str, Any] = {}
        with ExitStack() as stack:
            if runs_foreign_code:
                # Other packages' fits change the warning filters, and threads race to undo it.
                stack.enter_context(warnings.catch_warnings())
            if client is not None:
                job = _sent_once(job, client, stack)
                n_jobs = n_jobs or -1
            elif getattr(backend, "uses_threads", False):
                # Small matrix products run faster with one thread for each task than with
                # several BLAS threads for each product.
                n_jobs = backend.effective_n_jobs(n_jobs) if n_jobs else threads
                n_jobs = min(n_jobs, len(items), max_threads or n_jobs)
                stack.enter_context(_blas_threads(max(1, threads // n_jobs)))
                options = {"batch_size": 1}
            if backend.supports_return_generator:
                options["return_as"] = "generator"
            parallel = joblib.Parallel(n_jobs, prefer=prefer, **options)
            yield from parallel(joblib.delayed(_call)(job, x, client is not None) for x in items)

    def _advance(self, share: float) -> None:
        self._done = min(1.0, self._done + share)
        elapsed = time.monotonic() - self._started
        if not self.progress or elapsed < PROGRESS_DELAY or not self._done:
            return
        from tqdm import tqdm

        # tqdm's own estimate would ignore the work that was done before the bar appeared.
        left = tqdm.format_interval(elapsed * (1 - self._done) / self._done)
        text = f"{self._label}, {left} left"
        if self._bar is None:
            self._bar = tqdm(
                desc=text,
                total=1.0,
                initial=self._done,
                leave=False,
                bar_format="{l_bar}{bar}|",
                **_place_of_bar(),
            )
        else:
            self._bar.set_description_str(text, refresh=False)
            self._bar.update(self._done - self._bar.n)
