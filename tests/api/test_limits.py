"""What cannot fit is refused at once, with its size."""

import subprocess
import sys

import numpy as np
import pytest

import ttrie
from ttrie import _limits


@pytest.fixture
def one_gigabyte(monkeypatch):
    monkeypatch.setattr(_limits, "_memory", lambda: 10**9)


def test_dense_output(one_gigabyte):
    with pytest.raises(ValueError, match=r"1000 x 1000 x 1000\) would take 8 GB.* has 1 GB"):
        ttrie.TensorTrain([np.ones((1, 1000, 1))] * 3).full()
    long = ttrie.TensorTrain([np.ones((1, 10, 1))] * 500)
    with pytest.raises(ValueError, match=r"about 10\^501 bytes.*limit of 100,000,000,000"):
        long.full()
    assert long[(0,) * 499].shape == (10,)


def test_cores(one_gigabyte):
    observations = ttrie.Observations([[0, 0, 0]], [1.0], shape=(10**6,) * 3)
    with pytest.raises(ValueError, match=r"would take \S+ [GT]B.*lower the rank"):
        ttrie.complete(observations, rank=100)


def test_order_mode_size_and_rank():
    with pytest.raises(ValueError, match="2 to 1000 modes, got 1001"):
        ttrie.Observations(np.zeros((1, 1001), int), [1.0])
    with pytest.raises(ValueError, match="8 PB at rank 1"):
        ttrie.Observations([[0, 0]], [1.0], shape=(10**15, 1))
    with pytest.raises(ValueError, match="rank 4097; the limit is 4096"):
        ttrie.TensorTrain([np.ones((1, 1, 4097)), np.ones((4097, 1, 1))])


def test_importing_loads_no_extra():
    code = (
        "import sys, ttrie._cli; extras = {'pandas', 'pyarrow', 'xarray', 'matplotlib', 'dask', "
        "'distributed', 'h5py', 'netCDF4'}; print(*extras & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
