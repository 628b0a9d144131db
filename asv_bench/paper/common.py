"""What the experiments share: the paper's methods, a common start, and the command line."""

import argparse
from collections.abc import Iterable, Sequence

import ttrie
from ttrie.plugin import Embedded, Quotient, Solver
from ttrie_solvers import ConjugateGradient, GaussNewton, GradientDescent, TrustRegion


def paper_methods(max_inner: int) -> dict[str, Solver]:
    """Return the seven methods under the paper's names. Its Gauss-Newton steps are undamped."""
    return {
        "RGD (E)": GradientDescent(Embedded()),
        "RGD (Q)": GradientDescent(Quotient()),
        "RCG (E)": ConjugateGradient(Embedded()),
        "RCG (Q)": ConjugateGradient(Quotient()),
        "RGN (E)": GaussNewton(Embedded(), damping=0.0, max_inner=max_inner),
        "RGN (Q)": GaussNewton(Quotient(), damping=0.0, max_inner=max_inner),
        "FD-TR": TrustRegion(Embedded(), max_inner=max_inner),
    }


def shared_start(observations: ttrie.Observations, rank: Sequence[int]) -> ttrie.TensorTrain:
    """Return the library's default start. The paper does not name its own."""
    return ttrie.complete(observations, rank, solver="rgd-quotient", max_iter=0, threads=1).tensor


def command_line(description: str | None, quick: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help=quick)
    return parser


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
