"""Work on several cores that spends its time outside Python's lock: in kernels, NumPy and large torch operations."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from stove_pl.runtime.tuning import spare_threads

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_THREADS = 8  # more would only wait for the lock


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map in threads, which sleep while they wait, unlike torch's. The results do not depend on their number."""
    items = list(items)
    if len(items) < 2 or (threads := min(spare_threads(), len(items), MOST_THREADS)) < 2:
        return list(map(function, items))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)  # after an error or a signal, what has not begun is dropped
