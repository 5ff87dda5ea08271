"""Work on all cores.

The pieces of work are cut before the cores are counted, so results do not depend on how many there
are. Each call has its own threads, which is safe within those of Dask.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context

_in_a_thread = ContextVar("in_a_thread", default=False)


def n_cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads[Piece, Result](
    work: Callable[[Piece], Result], pieces: Iterable[Piece]
) -> Iterator[Result]:
    """Give the result of each piece, in order. Only a few are held at a time."""
    pieces = list(pieces)
    n_threads = 1 if _in_a_thread.get() else min(n_cores(), len(pieces))
    if n_threads <= 1:
        yield from map(work, pieces)
        return

    def marked(piece: Piece) -> Result:
        _in_a_thread.set(True)
        return work(piece)

    with ThreadPoolExecutor(n_threads) as pool:
        pending: deque[Future[Result]] = deque()
        for piece in pieces:
            pending.append(pool.submit(copy_context().run, marked, piece))
            if len(pending) > n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
