"""The progress bar of a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ttrie._progress import bar, showing
from ttrie._solving.driver import Run

_LAYOUT = "{desc}: iteration {n} [{elapsed}{postfix}]"


@contextmanager
def progress_bar(progress: bool | None) -> Iterator[Callable[[Run], None]]:
    """Yield a function that shows a run: always, never, or for None on long, watched runs.

    Loading and planning that happen meanwhile follow the same choice.
    """
    with showing(progress), bar(_LAYOUT, "ttrie") as shown:

        def show(run: Run) -> None:
            last = run.history[-1]
            facts = f"rank {max(last.rank)}, residual {last.residual:.2e}"
            if run.iterate.validation_error is not None:
                facts += f", held-out error {run.iterate.validation_error:.2e}"
            shown.set_postfix_str(facts, refresh=False)
            shown.update(len(run.history) - 1 - shown.n)

        yield (lambda run: None) if shown is None else show
