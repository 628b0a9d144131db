"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ttrie._solving.driver import Run


@contextmanager
def progress_bar(progress: bool | None) -> Iterator[Callable[[Run], None]]:
    """Yield a function that shows a run: always, never, or for None on long runs in a terminal."""
    if progress is False:
        yield lambda run: None
        return
    from tqdm.auto import tqdm

    delay, disable = (0, False) if progress else (2, None)
    with tqdm(desc="ttrie", delay=delay, disable=disable, leave=False) as bar:

        def show(run: Run) -> None:
            bar.set_postfix_str(f"residual {run.iterate.residual:.2e}", refresh=False)
            bar.update(len(run.history) - 1 - bar.n)

        yield show
