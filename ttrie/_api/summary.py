"""A model and a solver's choices in plain words, as named lines of a summary."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

import numpy as np

from ttrie._cores.ranks import rank_of
from ttrie._data.labels.axes import Labels
from ttrie._sampling.estimate import Estimate

_MODELS = {
    "train": "a low-rank train",
    "warped train": "a train of the rescaled values",
    "reordered train": "a train in another order",
    "kriging": "kriging",
    "factors": "factors per row and column",
    "means": "slice means",
}
_TRANSFORMS = {"root": "square roots", "log": "logarithms"}


class Choices(TypedDict, total=False):
    """What `auto` chose. Modes count as in the data. Other solvers have keys of their own."""

    method: str
    loss: str
    smooth: tuple[int, ...]
    strength: float
    variables: int | None
    transform: Literal["root", "log"] | None
    blend: Mapping[str, float]


def model_facts(estimate: Estimate, labels: Labels | None) -> dict[str, str]:
    shape, modes, domain = estimate.shape, tuple(estimate.modes), estimate.domain
    facts = {"shape": _joined(shape, " x ")}
    if labels is not None:
        facts["modes"] = _joined(labels.names)
    if modes != tuple(sorted(modes)):
        facts["train order"] = _joined([labels.names[mode] if labels else mode for mode in modes])
    facts["rank"] = _joined(rank_of(estimate.cores))
    ends = {"at least": domain.low, "at most": domain.high}
    if bounds := [f"{side} {_bound(g, labels)}" for side, g in ends.items() if g is not None]:
        facts["bounds"] = "; ".join(bounds)
    if domain.where is not None:
        facts["cells"] = f"{100 * domain.where.mean():.3g}% exist; the others are not filled"
    if (spread := estimate.spread) is not None:
        facts["intervals"] = "available" if spread.quantiles[1].any() else "of no width"
        if spread.coverage.size and spread.quantiles[1].any():
            level, held = spread.coverage[:, np.argmin(np.abs(spread.coverage[0] - 0.9))]
            facts["intervals"] = f"those of {level:.0%} cover {held:.0%} of held-out entries"
    return facts


def error_facts(error: float | None, baseline: float | None, unit: float | None) -> dict[str, str]:
    """Give held-out errors, which are relative to `unit`, in the data's own units."""
    if error is None:
        return {}
    if unit is None:
        return {"held-out error": f"{error:.3g} (relative)"}
    against = "" if baseline is None else f", against {_number(baseline * unit)} for slice means"
    size = f"{_number(error * unit)} in the data's units{against}"
    return {"held-out error": f"{size} (RMSE; {error:.3g} relative)"}


def choice_facts(choices: Mapping[str, Any], labels: Labels | None) -> dict[str, str]:
    """Put the choices of `auto` in words, and list any others as they are."""
    rest, facts = dict(choices), {}
    blend, method = rest.pop("blend", None), rest.pop("method", None)
    if isinstance(blend, Mapping) and blend:
        facts["model"] = _blend(blend)
    elif method is not None:
        facts["model"] = f"{_MODELS['train']} ({method})"
    if (smooth := rest.pop("smooth", None)) is not None:
        alike = _named(smooth, labels)
        facts["smoothing"] = f"neighbours are alike along {alike}" if alike else "none"
        rest.pop("strength", None)  # of the priors, and of use only to a resumed run
    if isinstance(mode := rest.pop("variables", None), int):
        facts["scales"] = f"a level, scale and noise for each slice of {_named([mode], labels)}"
    elif mode is not None:
        rest["variables"] = mode
    if (transform := rest.pop("transform", None)) is not None:
        facts["transform"] = (
            f"fitted to the {_TRANSFORMS.get(str(transform), transform)} of the values"
        )
    if (loss := rest.pop("loss", "squared")) != "squared":
        facts["loss"] = "Huber's, which resists outliers" if loss == "huber" else _short(loss)
    if rest:
        facts["chosen"] = ", ".join(f"{key}={_short(value)}" for key, value in rest.items())
    return facts


def _blend(weights: Mapping[str, float]) -> str:
    ranked = sorted(weights.items(), key=lambda pair: -pair[1])
    parts = {_MODELS.get(name, name): weight for name, weight in ranked if abs(weight) >= 0.005}
    if len(parts) == 1:
        return next(iter(parts))
    return "a blend of " + _in_words([f"{name} ({weight:.0%})" for name, weight in parts.items()])


def _bound(grid: np.ndarray, labels: Labels | None) -> str:
    values = grid[np.isfinite(grid)]
    if not values.size:
        return "any value"
    least, most = values.min(), values.max()
    modes = _named([mode for mode, size in enumerate(grid.shape) if size > 1], labels)
    if least < most:
        return f"{least:g} to {most:g}, by {modes}"
    if values.size < grid.size:
        return f"{least:g} for {values.size:,} of {grid.size:,} along {modes}"
    return f"{least:g}"


def _named(modes: Sequence[int], labels: Labels | None) -> str:
    return _in_words([labels.names[mode] if labels else f"mode {mode}" for mode in modes])


def _in_words(items: Sequence[str]) -> str:
    if len(items) > 8:
        items = [*items[:6], f"{len(items) - 6} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _joined(items: Sequence[object], separator: str = ", ") -> str:
    shown = items if len(items) <= 14 else [*items[:10], "...", *items[-2:]]
    return separator.join(map(str, shown))


def _number(value: float) -> str:
    return f"{value:.0f}" if 999.5 <= value < 1e7 else f"{value:.3g}"


def _short(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_short, value[:8]))}{', ...' * (len(value) > 8)}]"
    return f"{value:.3g}" if isinstance(value, float) else str(value)[:60]
