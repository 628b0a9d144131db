"""The direct solver of the gauge system, on pivots large enough to be inverted by halves."""

import numpy as np
import pytest

from tests.helpers import random_cores
from ttrie._geometry.gauge import VerticalSpace
from ttrie.plugin import Quotient


@pytest.mark.parametrize("order", [2, 3, 4, 5, 6, 7])
def test_elimination_agrees_with_conjugate_gradients(order, monkeypatch):
    rng = np.random.default_rng(order)
    cores = random_cores((9,) * order, (1, *rng.integers(5, 10, order - 1).tolist(), 1), rng)
    vector = rng.standard_normal(sum(core.size for core in cores))

    def projected(direct):
        monkeypatch.setattr(VerticalSpace, "_is_small", direct)
        return Quotient().point(cores).vertical_space.project(vector)

    np.testing.assert_allclose(projected(True), projected(False), atol=1e-11)
