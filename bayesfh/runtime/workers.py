"""Independent tasks on local threads, local processes or a Dask cluster."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache
from typing import Any

from bayesfh.errors import BayesFHError, check_count
from bayesfh.runtime.progress import progress_bar

_RESTARTS = 3
_MOST_THREADS_AHEAD = 4  # more would only wait for the interpreter's lock
_is_in_task = ContextVar("is_in_task", default=False)
_limit_lock = threading.Lock()
_limit_users = 0
_limiter: Any = None


def usable_cores() -> int:
    """Within any affinity mask, and any container's CPU quota."""
    from joblib import cpu_count

    return cpu_count()


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, so that sums do not depend on the cores and workers do not compete.

    The limit belongs to the whole process, so it is lifted only when the last thread leaves.
    """
    global _limit_users, _limiter
    with _limit_lock:
        if _limit_users == 0:
            _limiter = _controller().limit(limits=1, user_api="blas")
        _limit_users += 1
    try:
        yield
    finally:
        with _limit_lock:
            _limit_users -= 1
            if _limit_users == 0:
                _limiter.restore_original_limits()


def _run(function: Callable[[Any], Any], task: Any) -> Any:
    token = _is_in_task.set(True)
    try:
        with one_blas_thread():
            return function(task)
    finally:
        _is_in_task.reset(token)


def in_order[T, R](function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
    """As `map`, while a few threads work on the next results. Only those are held in memory.

    A task of `Workers` gets no threads, since the cores have been shared out already.
    """
    threads = min(Workers().local_count, _MOST_THREADS_AHEAD, len(tasks))
    if threads <= 1 or _is_in_task.get():
        yield from map(function, tasks)
        return
    ahead: deque[Future[R]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for task in tasks:
            # The context carries NumPy's handling of overflow into the thread.
            ahead.append(pool.submit(copy_context().run, function, task))
            if len(ahead) > threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


@dataclass(frozen=True)
class Workers:
    """Where tasks run: `count` local workers (by default, one to a core), or on Dask."""

    count: int | None = None
    client: Any = None

    @property
    def local_count(self) -> int:
        if self.count is not None:
            return check_count("workers", self.count)
        return usable_cores()

    def run(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], *, processes: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """Yield (position, result) for each task, in the order in which they finish."""
        if self.client is not None:
            yield from self._on_dask(function, tasks)
        elif self.local_count == 1 or len(tasks) <= 1:
            for position, task in enumerate(tasks):
                yield position, _run(function, task)
        elif processes:
            yield from self._on_processes(function, tasks)
        else:
            pool = ThreadPoolExecutor(self.local_count)
            try:
                yield from _collect(pool, function, dict(enumerate(tasks)))
            finally:
                pool.shutdown(cancel_futures=True)

    def gather(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], what: str, progress: bool | None
    ) -> list[Any]:
        """Run tasks in processes under a progress bar, and return their results in order."""
        results = [None] * len(tasks)
        with progress_bar(len(tasks), what, progress) as bar:
            for position, result in self.run(function, tasks, processes=True):
                results[position] = result
                bar.update()
        return results

    def _on_processes(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        from joblib.externals.loky import ProcessPoolExecutor

        waiting = dict(enumerate(tasks))
        for _ in range(_RESTARTS + 1):
            pool = ProcessPoolExecutor(self.local_count)
            try:
                for position, result in _collect(pool, function, dict(waiting)):
                    del waiting[position]
                    yield position, result
                return
            except BrokenExecutor:
                continue
            finally:
                pool.shutdown(kill_workers=bool(waiting))
        raise BayesFHError(
            f"Worker processes died {_RESTARTS + 1} times, most likely for lack of memory. Use "
            "fewer workers."
        )

    def _on_dask(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        try:
            import distributed
        except ImportError as error:
            raise BayesFHError(
                'client= needs Dask. Install the extra: pip install ".[dask]".'
            ) from error
        is_ours = isinstance(self.client, str)
        try:
            client = (
                distributed.Client(self.client, set_as_default=False) if is_ours else self.client
            )
        except (OSError, ValueError) as error:
            raise BayesFHError(
                f"No Dask scheduler answers at {self.client!r}. Check the address."
            ) from error
        positions: dict[Any, int] = {}
        try:
            # A task, unlike scattered data, is computed again if the worker that holds it is lost.
            shared = client.submit(lambda: function, pure=False)
            for position, task in enumerate(tasks):
                positions[client.submit(_run, shared, task, pure=False)] = position
            for future in distributed.as_completed(list(positions), loop=client.loop):
                yield positions.pop(future), future.result()
        finally:
            client.cancel(list(positions))
            if is_ours:
                client.close()


def _collect(
    pool: Executor, function: Callable[[Any], Any], tasks: dict[int, Any]
) -> Iterator[tuple[int, Any]]:
    positions = {pool.submit(_run, function, task): position for position, task in tasks.items()}
    for future in as_completed(positions):
        yield positions.pop(future), future.result()
