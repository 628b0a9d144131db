"""Cores pass to and from TensorLy and teneva as they are."""

import numpy as np
import pytest
import teneva
import tensorly
from tensorly.decomposition import tensor_train

import ttrie

SHAPE = (4, 5, 3, 6)
PEERS = {
    "tensorly": (
        lambda: tensor_train(np.random.default_rng(0).normal(size=SHAPE), [1, 2, 3, 2, 1]),
        lambda cores: tensorly.tt_tensor.TTTensor(list(cores)).to_tensor(),
    ),
    "teneva": (lambda: teneva.rand(SHAPE, [1, 2, 3, 2, 1], seed=0), teneva.full),
}


@pytest.mark.parametrize("peer", PEERS)
def test_there_and_back(peer):
    make, to_dense = PEERS[peer]
    theirs = make()
    dense = to_dense(theirs)
    ours = ttrie.TensorTrain(theirs)
    assert ours.rank == (1, 2, 3, 2, 1)
    np.testing.assert_allclose(ours.full(), dense, atol=1e-12)

    holed = np.where(np.random.default_rng(1).random(SHAPE) < 0.5, np.nan, dense)
    fitted = ttrie.complete(holed, init=ours, solver="rcg-quotient").tensor
    np.testing.assert_allclose(to_dense(fitted.cores), dense, atol=1e-8)


@pytest.mark.parametrize("peer", PEERS)
def test_a_reordered_train_needs_one_transposition(peer):
    make, to_dense = PEERS[peer]
    ours = ttrie.TensorTrain(make(), modes=(2, 0, 3, 1))
    theirs = to_dense(ours.cores).transpose(np.argsort(ours.modes))
    np.testing.assert_allclose(theirs, ours.full(), atol=1e-12)
