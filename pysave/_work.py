"""Long work in parts: here or on an executor, with a progress bar if one is asked for."""

import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

from pysave._allocator import reusing_memory
from pysave._errors import InputError

T = TypeVar("T")

_IN_FLIGHT = 128  # parts submitted ahead, which bounds the memory that their answers take


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, together with what was finished before it."""

    def __init__(self, finished: Any) -> None:
        super().__init__()
        self.finished = finished


def check_executor(executor: Any) -> None:
    if executor is not None and not isinstance(executor, Executor) and not dask_client(executor):
        raise InputError(
            f"executor is of type {type(executor).__name__}. Give a concurrent.futures.Executor, "
            "a distributed.Client, or what its get_executor() returns."
        )


def mapped(
    work: Callable[[Any], T],
    parts: Sequence[Any],
    executor: Executor | None,
    again: Callable[[int, T], bool] = lambda *_: False,
) -> Iterator[T]:
    """Yield work(part) in order, so that no result depends on who does the work.

    `again` is told the position of each answer as it comes, and may ask for work(answer) next.
    """
    if executor is None:
        for k, part in enumerate(parts):
            while again(k, part := work(part)):
                pass
            yield part
        return
    submit = executor.submit
    if client := dask_client(executor):
        _check_pickles((work, parts[:1]), executor)
        if not isinstance(executor, Executor):
            submit = client.get_executor(pure=False).submit
    pending: dict[Future[T], int] = {}
    ready: dict[int, Future[T]] = {}
    try:
        for k in range(len(parts)):
            for new in range(k + len(pending) + len(ready), min(k + _IN_FLIGHT, len(parts))):
                pending[submit(work, parts[new])] = new
            while k not in ready:
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    place = pending.pop(future)
                    if future.exception() is None and again(place, future.result()):
                        pending[submit(work, future.result())] = place
                    else:
                        ready[place] = future
            yield ready.pop(k).result()
    except Exception as error:
        if not (client or isinstance(executor, ThreadPoolExecutor)):
            _check_pickles((work, parts[:1]), executor, type(error))
        raise
    finally:
        for future in pending:
            future.cancel()


class Resident:
    """The objects make(part), each of which stays with the Dask worker that made it.

    Dask makes a lost one anew, so each call must bring all that a new one needs to catch up.
    Other executors cannot keep anything, and send the objects there and back with each call.
    `size` is the bytes of them all.
    """

    def __init__(
        self,
        make: Callable[[Any], Any],
        parts: Sequence[Any],
        executor: Executor | None,
        size: float,
    ) -> None:
        self.executor, self.client, self.count = executor, dask_client(executor), len(parts)
        if not self.client:
            self.held = list(mapped(make, parts, executor))
            return
        _check_pickles((make, parts[:1]), executor)
        self.settings = getattr(executor, "_kwargs", {}) | {"pure": False}
        workers = self.client.scheduler_info()["workers"].values()
        threads = self.client.nthreads(self.settings.get("workers"))
        room = len(threads) * max((worker["memory_limit"] or size for worker in workers), default=0)
        if 0 < room < size:
            raise InputError(
                f"The workers would hold about {size / 1e9:.3g} GB, but have {room / 1e9:.3g} GB. "
                "Use fewer samples, or more workers."
            )
        # One task for each thread leaves an idle worker none to steal.
        homes = [home for home, count in threads.items() for _ in range(count)][: len(parts)]
        places = [{"workers": home, "allow_other_workers": True} for home in homes] or [{}]
        self.held = [
            self.client.submit(
                partial(_each, make, parts[k :: len(places)]), **self.settings | place
            )
            for k, place in enumerate(places)
        ]

    def each(self, call: Callable[[Any], T]) -> list[T]:
        """Return call(object) for all, in the order of their parts."""
        if not self.client:
            executor, self.executor = self.executor, None  # Ctrl-C may end a pool's processes too
            done = list(mapped(partial(_with, call), self.held, executor))
            self.held, self.executor = [held for held, _ in done], executor
            return [answer for _, answer in done]
        futures = [self.client.submit(partial(_each, call), g, **self.settings) for g in self.held]
        groups = self.client.gather(futures)
        return [groups[k % len(groups)][k // len(groups)] for k in range(self.count)]


def _each(work: Callable[[Any], T], parts: Sequence[Any]) -> list[T]:
    with reusing_memory():
        return list(map(work, parts))


def _with(work: Callable[[Any], T], part: Any) -> tuple[Any, T]:
    return part, work(part)


def dask_client(executor: Any) -> Any:
    """Return the Dask client that an executor is, or that it stands for, or else None."""
    client, dask = getattr(executor, "_client", executor), sys.modules.get("distributed")
    return client if dask and isinstance(client, dask.Client) else None


def _check_pickles(job: Any, executor: Any, failure: type[Exception] = Exception) -> None:
    """Refuse a job whose pickling ends in this kind of failure."""
    dumps, remedy = pickle.dumps, "Define its function at the top of a module, or use Dask. "
    if dask_client(executor):
        dumps, remedy = sys.modules["cloudpickle"].dumps, ""
    try:
        dumps(job)
    except Exception as error:
        if isinstance(error, failure):
            raise InputError(
                f"The problem cannot be pickled to send it to the workers: {error}. {remedy}"
                "Open any file, lock or connection inside the function, or use threads."
            ) from None


def bar(shown: bool, **settings: Any) -> Any:
    """Return a progress bar that appears on a terminal only, and only after a second."""
    from tqdm import tqdm

    # Ctrl-C can leave tqdm's shared lock held, and the next bar would wait for ever.
    own = type("Bar", (tqdm,), {"_lock": threading.RLock(), "monitor_interval": 0})
    return own(disable=None if shown else True, delay=1, leave=False, **settings)
