"""--scheduler, on a cluster that the test starts on loopback."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import ttrie

FIT = "--rank 1 --solver rcg-quotient"
TRUTH = np.einsum("i,j,k->ijk", [1, 5.0, 2], [1, 4, 3, 2], [1, 2.5, 2])


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        yield cluster


@pytest.fixture
def table():
    labels = [list("abc"), pd.date_range("2024-01-01", periods=4), [0.5, 1, 2]]
    index = pd.MultiIndex.from_product(labels, names=["site", "day", "dose"])
    values = np.where(np.arange(TRUTH.size) % 5 == 0, -999, TRUTH.ravel())
    return pd.DataFrame({"y": values}, index).reset_index()


def test_a_text_table_is_fitted_on_the_workers(run, cluster, table):
    table.to_csv("t.csv", index=False)
    before = cluster.scheduler.transition_counter
    outcome = run(
        f"impute t.csv -o out.csv --missing -999 {FIT} --scheduler {cluster.scheduler_address}"
    )
    assert (outcome.status, outcome.err) == (0, "")
    assert cluster.scheduler.transition_counter > before + 50
    np.testing.assert_allclose(pd.read_csv("out.csv").y, TRUTH.ravel(), rtol=1e-7)


def test_parquet_is_never_read_by_the_client(run, cluster, table, monkeypatch):
    dd.from_pandas(table, npartitions=3).to_parquet("parts", write_index=False)
    monkeypatch.delattr("ttrie._data.files.parquet.source.Source.load")
    outcome = run(
        f"complete parts -o m.npz --missing -999 {FIT} --scheduler {cluster.scheduler_address}"
    )
    assert (outcome.status, outcome.err) == (0, "")
    np.testing.assert_allclose(ttrie.load("m.npz").predict(table), TRUTH.ravel(), rtol=1e-7)


def test_a_dask_frame_gives_the_observations_of_a_pandas_one(table):
    table = table.replace(-999, np.nan).set_index("site")
    lazy = dd.from_pandas(table, npartitions=3)
    found, expected = (ttrie.Observations.from_table(t) for t in (lazy, table))
    assert repr(found.labels) == repr(expected.labels)
    assert np.array_equal(found.indices.compute(), expected.indices)
    assert np.array_equal(found.values.compute(), expected.values)


def test_a_cluster_without_workers_is_one_line(run, table, monkeypatch):
    table.to_csv("t.csv", index=False)
    monkeypatch.setattr("ttrie._cli.cluster._SECONDS_TO_CONNECT", 1)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=0, **local) as empty:
        outcome = run(f"complete t.csv -o m.npz {FIT} --scheduler {empty.scheduler_address}")
    assert outcome.status == 1 and "has no workers" in outcome.err
