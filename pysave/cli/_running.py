"""What surrounds long work on the command line: a sign of life, workers, and Ctrl-C."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import Any

from pysave._errors import InputError, whole
from pysave._work import Interrupted, bar

INTERRUPTED = 130  # the exit status that shells give to Ctrl-C


def finished(work: Callable[[], Any]) -> tuple[Any, bool]:
    """Return the answer, or what there was of it at Ctrl-C, and whether that came."""
    try:
        return work(), False
    except Interrupted as stopped:
        if stopped.finished is None:
            raise
        print("Interrupted. What was finished is kept.", file=sys.stderr)
        return stopped.finished, True


@contextmanager
def waiting(activity: str) -> Iterator[None]:
    """Show the time that has passed, for work whose length is not known."""
    done = threading.Event()

    def tick() -> None:
        with bar(True, desc=activity, bar_format="{desc} {elapsed}", miniters=0) as shown:
            while not done.wait(0.5):
                shown.update(0)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        done.set()
        ticker.join()


@contextmanager
def cluster(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster and --scheduler joins one. Give one of them.")
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("Workers need Dask. Install it with: pip install distributed") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=whole("--workers", workers, least=1),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(Client(address, timeout=10, set_as_default=False))
        except (OSError, ValueError):
            raise InputError(
                f"No Dask scheduler answers at {scheduler!r}. Start one with 'dask scheduler', "
                "and give the address that it prints."
            ) from None
        yield client.get_executor(pure=False)
