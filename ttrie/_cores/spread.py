"""How far a measurement may lie from a train's entry.

With x the train's entry at an index i, the share p of measurements there lie below

    x + exp(s(i) + g(x)) q(p),

where s is a second train, and g and q are piecewise linear, and constant past their last knots.
"""

from dataclasses import dataclass

import numpy as np

from ttrie._arrays import Cores


@dataclass(frozen=True, eq=False)
class Spread:
    """The size of a fit's errors, calibrated on held-out entries.

    Attributes
    ----------
    log_scale : sequence of arrays
        The cores of s, for the same order of modes as the fit's own.
    by_level : (2, k) NumPy array
        Increasing entries x, and g at each.
    quantiles : (2, m) NumPy array
        Increasing shares p, and q at each. An exact fit has q = 0.
    coverage : (2, c) NumPy array
        Levels of intervals, and the share of held-out entries that each covered; c may be 0.
    """

    log_scale: Cores
    by_level: np.ndarray
    quantiles: np.ndarray
    coverage: np.ndarray
