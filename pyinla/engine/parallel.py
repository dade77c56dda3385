"""Running the engine's tasks, on threads where that pays, and showing progress."""

import sys
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pyinla.arrays import Floats
from pyinla.engine.laplace import Inner, approximate
from pyinla.engine.remote import Remote, leaving_worker, result_of
from pyinla.engine.workspace import Workspace
from pyinla.errors import warn
from pyinla.linalg.recycling import recycling
from pyinla.linalg.threads import shares, sharing
from pyinla.numerics.machine import available_cores, memory_left

Result = TypeVar("Result")

#: A fit shows a progress bar once it has run this many seconds.
PATIENCE = 2.0
#: Below this many operations a task is mostly Python, and threads would only queue for the interpreter.
_THREADED_COST = 2e7


class Workers(ExitStack):
    """Runs functions of a workspace and an inner step. No task depends on another, so threads change no result."""

    def __init__(
        self,
        space: Workspace,
        threads: int | None = None,
        executor: Any = None,
        verbose: bool = False,
        unit: str = "Laplace fits",
    ) -> None:
        super().__init__()
        self.space, self.verbose = space, verbose
        self.count, self.began, self.stage = 0, time.monotonic(), ""
        self.bar: Any = None
        #: What the progress bar counts, and how many of them one task does.
        self.unit, self.per_task = unit, 1
        self.inner: Inner = approximate
        #: What the iterative solver's probes add to the gradient near the mode, once that has been measured.
        self.gradient_error: Floats | float = 0.0
        self.pool = executor if isinstance(executor, ThreadPoolExecutor) else None
        self.remote = None if executor is None or self.pool else Remote(executor, space)
        self.enter_context(leaving_worker(executor))
        if self.pool or space.factor_cost + space.pass_cost > _THREADED_COST:
            threads = int(min(threads or available_cores(), memory_left() / (2 * space.solver.memory)))
        else:
            threads = 1
        if executor is None and threads > 1:
            self.pool = ThreadPoolExecutor(threads)
            self.callback(self.pool.shutdown, wait=False, cancel_futures=True)
        self.enter_context(sharing(self.pool, threads))
        if space.iterative is None:
            self.enter_context(recycling())

    def one(self, task: Callable[..., Result], *arguments: Any) -> Result:
        return self._counted(task(self.space, self.inner, *arguments))

    def map(self, task: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> list[Result]:
        done = self._elsewhere(task, arguments)
        if self.pool is None:
            return [done[k] if k in done else self.one(task, *each) for k, each in enumerate(arguments)]
        with closing(_pooled(self.pool, lambda each: task(self.space, self.inner, *each), arguments)) as results:
            return [self._counted(result) for result in results]

    def on_threads(self, function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        """For work that is no task: it stays in this process, and is not counted."""
        return list(map(function, items) if self.pool is None else _pooled(self.pool, function, list(items)))

    def _elsewhere(self, task: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> dict[int, Result]:
        """The results that other processes deliver, by their tasks' numbers."""
        done = {}
        try:
            sent = [(task, self.space.panels, self.inner, *each) for each in arguments]
            for k, result in self.remote.results(_with_panels, sent) if self.remote else ():
                done[k] = self._counted(result)
        except BrokenExecutor:
            self.remote = None
            warn("A worker of the executor died, so the fit went on in this process. Its numbers are the same.")
        return done

    def begin(self, stage: str) -> None:
        self.stage = stage
        self.tell(stage)
        if self.bar is not None:
            self.bar.set_description_str(stage)

    def tell(self, line: str) -> None:
        if self.verbose:
            print(f"[{time.monotonic() - self.began:7.2f} s] {line}", file=sys.stderr)

    def _counted(self, result: Result) -> Result:
        self.count += self.per_task
        if self.bar is not None:
            self.bar.update(self.per_task)
        elif not self.verbose and time.monotonic() - self.began > PATIENCE:
            self.bar = self.enter_context(_progress_bar(self.stage, self.count, self.unit))
        return result


def _pooled(
    pool: ThreadPoolExecutor, function: Callable[[Any], Result], items: Sequence[Any]
) -> Generator[Result, None, None]:
    """The result for each item in turn. Tasks that have not started are cancelled if one fails."""
    quiet = np.errstate(all="ignore")(function)
    # A task that would run alone at the end stays here, where it can share its factorisations among the threads.
    count = len(items) - (len(items) % shares() == 1)
    futures = [pool.submit(quiet, item) for item in items[:count]]
    try:
        for future, item in zip(futures, items, strict=False):
            yield result_of(future, futures, partial(quiet, item))
        yield from map(function, items[count:])
    finally:
        for future in futures:
            future.cancel()


def _with_panels(space: Workspace, task: Callable[..., Result], panels: int, *arguments: Any) -> Result:
    """Run a task in another process, whose workspace has not followed the number of probes."""
    return task(space.with_panels(panels), *arguments)


class _Cell:
    """A file whose last line is shown as one output of a notebook's cell."""

    def __init__(self) -> None:
        from IPython.display import display

        self.handle = display({"text/plain": ""}, raw=True, display_id=True)

    def write(self, text: str) -> None:
        if text.strip("\r"):
            self.handle.update({"text/plain": text.strip()}, raw=True)

    def flush(self) -> None:
        """Nothing is held back."""


def _progress_bar(stage: str, count: int, unit: str) -> Any:
    """A tqdm bar that leaves nothing behind. It shows only in a notebook or on a terminal, so logs stay clean."""
    from tqdm import tqdm

    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    where = {"file": _Cell(), "mininterval": 0.5} if hasattr(shell, "kernel") else {"disable": None}
    return tqdm(desc=stage, initial=count, unit=unit, bar_format="{desc}: {n} {unit}, {elapsed}", leave=False, **where)
