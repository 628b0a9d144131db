"""One function per command."""

import dataclasses
import math
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ttrie._api import complete as fitting
from ttrie._api.impute import filled_contents, finished
from ttrie._api.observations import Observations
from ttrie._api.result import Result
from ttrie._api.tensor_train import load
from ttrie._arrays import to_numpy
from ttrie._cli import cluster
from ttrie._cli.console import show, with_flags
from ttrie._cli.files import check_output, input_file, is_stream, output_file
from ttrie._data.containers.contents import Contents, densified
from ttrie._data.files import formats
from ttrie._data.files.model_file import read_model
from ttrie._data.files.parquet import read_parquet_lazily
from ttrie._data.files.queries import read_queries
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.messages import aligned, counted, note, printable
from ttrie._data.labels.options import ReadOptions
from ttrie._limits import size_in_words
from ttrie._solving.registry import available_solvers, get_solver

_PASSED_ON = ("loss", "tol", "max_iter", "time_limit", "seed")


def complete(given: Namespace) -> None:
    check_output(given.output, given.input)
    if formats.is_data_name(Path(given.output)):
        raise ValueError(
            f"complete writes a model, so end {given.output} in .npz; for a filled copy of the "
            "data, use ttrie impute"
        )
    get_solver(given.solver)
    with input_file(given.input) as (path, name), cluster.connected(given.scheduler) as client:
        options = _read_options(given)
        if (
            client is not None
            and Path(name) == path
            and formats.input_form(path, name) == "parquet"
        ):
            observations = Observations._labelled(*read_parquet_lazily(path, name, options))
        else:
            observations = _observations(formats.read(path, name, options), name, client)
        result = _fit(observations, name, given)
    with output_file(given.output, ".npz") as target:
        finished(result).save(target)
    _report(result, f"Wrote {given.output}, fitted to {counted(len(observations), 'value')}", given)


def impute(given: Namespace) -> None:
    check_output(given.output, given.input)
    form = "text" if is_stream(given.output) else formats.output_form(Path(given.output))
    get_solver(given.solver)
    with input_file(given.input) as (path, name), cluster.connected(given.scheduler) as client:
        known = formats.read(path, name, _read_options(given))
        # A coordinate file lists what is known, so its holes are the entries that it leaves out.
        lists_holes = known.form in ("text", "parquet") or np.isnan(known.values).any()
        whole = given.add_rows or form in formats.DENSE_FORMS or not lists_holes
        with _blaming(name):
            contents = densified(known) if whole else known
        if not is_stream(given.output):
            formats.check_output(contents, Path(given.output))
        holes = int(np.isnan(contents.values).sum())
        result = _fit(_observations(known, name, client), name, given) if holes else None
        if result is not None:
            contents = filled_contents(contents, finished(result))
        elif contents.indices is not None and len(contents.values) < math.prod(known.labels.shape):
            note(f"{name} has no empty values; to add the rows that it lacks, pass --add-rows")
        with output_file(given.output, ".csv") as target:
            formats.write(contents, target)
    _report(result, f"Wrote {given.output}, with {counted(holes, 'hole')} filled", given)


def predict(given: Namespace) -> None:
    check_output(given.output, given.model, given.queries)
    if formats.is_binary_name(Path(given.output)):
        raise ValueError(f"predict writes CSV, so end {given.output} in .csv or .tsv")
    tensor = load(given.model)
    labels = tensor._labels or Labels.numbered(tensor.shape)
    with input_file(given.queries) as (path, name):
        queries = read_queries(path, name, labels, _read_options(given))
        values = to_numpy(tensor.at(queries.indices))
        with output_file(given.output, ".csv") as target:
            formats.write_table(queries.answered(labels.value_name, values), target)
    if queries.known is not None and (given_too := np.isfinite(queries.known)).any():
        known = queries.known[given_too]
        if scale := np.abs(known).max():
            misfit = (values[given_too] - known) / scale
            error = np.linalg.norm(misfit) / np.linalg.norm(known / scale)
            note(f"relative error {error:.3g} on the {counted(len(known), 'value')} in {name}")


def info(given: Namespace) -> None:
    tensor = load(given.model)
    labels = tensor._labels or Labels.numbered(tensor.shape)
    numbers, size = (sum(getattr(core, key) for core in tensor.cores) for key in ("size", "nbytes"))
    facts = tensor._facts() | {
        "value": labels.value_name,
        "cores": f"{numbers:,} numbers, {tensor.cores[0].dtype}, {size_in_words(size)}",
    }
    facts.pop("modes", None)
    modes = {axis.name: f"{counted(axis.size, 'slice')}: {axis.describe()}" for axis in labels.axes}
    title = printable(
        f"{given.model}: ttrie model, format version {read_model(given.model).version}"
    )
    show("\n".join([title, *aligned(facts), "Modes", *aligned(modes)]))


def solvers(given: Namespace) -> None:
    show("\n".join(available_solvers()))


def _read_options(given: Namespace) -> ReadOptions:
    flags = {field.name for field in dataclasses.fields(ReadOptions)}
    return ReadOptions(**{flag: value for flag, value in vars(given).items() if flag in flags})


def _observations(contents: Contents, name: str, client: object) -> Observations:
    with _blaming(name):
        observations = Observations._from_contents(contents)
    return observations if client is None else cluster.spread(observations, contents.labels, client)


def _fit(observations: Observations, name: str, given: Namespace) -> Result:
    options = {key: value for key in _PASSED_ON if (value := getattr(given, key)) is not None}
    with _blaming(name):
        return fitting.complete(observations, given.rank, solver=given.solver, **options)


def _report(result: Result | None, outcome: str, given: Namespace) -> None:
    if is_stream(given.output) and given.output != os.devnull:
        if result is not None and not result.converged:
            note(result.status.message)
        return  # standard output may carry the data
    if result is not None:
        show(with_flags(str(result)))
    show(printable(outcome))


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Name the file in a refusal from code that knows of no files."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
