"""The progress bar."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ttrie._solving.driver import Run

_SECONDS_BEFORE_SHOWING = 2.0
_LAYOUT = "{desc}: iteration {n} [{elapsed}{postfix}]"


def _is_watched() -> bool:
    """Say whether standard error reaches a person: a terminal, or a notebook's output."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def progress_bar(progress: bool | None) -> Iterator[Callable[[Run], None]]:
    """Yield a function that shows a run: always, never, or for None on long, watched runs."""
    if not (_is_watched() if progress is None else progress):
        yield lambda run: None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
        from tqdm.auto import tqdm

    delay = 0 if progress else _SECONDS_BEFORE_SHOWING
    with tqdm(desc="ttrie", bar_format=_LAYOUT, delay=delay, leave=False, miniters=0) as bar:

        def show(run: Run) -> None:
            last = run.history[-1]
            facts = f"rank {max(last.rank)}, residual {last.residual:.2e}"
            if run.iterate.validation_error is not None:
                facts += f", held-out error {run.iterate.validation_error:.2e}"
            bar.set_postfix_str(facts, refresh=False)
            bar.update(len(run.history) - 1 - bar.n)

        yield show
