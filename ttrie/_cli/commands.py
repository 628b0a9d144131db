"""One function per command."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from ttrie._api import complete as fitting
from ttrie._api.impute import finished
from ttrie._api.observations import Observations
from ttrie._api.predictor import Predictor
from ttrie._api.result import Result
from ttrie._api.tensor_train import TensorTrain, load
from ttrie._arrays import to_numpy
from ttrie._cli import cluster
from ttrie._cli.bounds import bounds_from
from ttrie._cli.console import show
from ttrie._cli.files import check_output, input_file, is_stream, output_file
from ttrie._cli.report import Report, note_no_holes, note_score
from ttrie._data.containers.contents import Contents, densified
from ttrie._data.containers.layout.added_rows import with_every_row, with_every_step
from ttrie._data.files import formats
from ttrie._data.files.model_file import read_model
from ttrie._data.files.parquet import read_parquet_lazily, suits_workers
from ttrie._data.files.queries import read_queries
from ttrie._data.labels.axes import Labels
from ttrie._data.labels.messages import aligned, counted, printable
from ttrie._data.labels.options import ReadOptions
from ttrie._limits import size_in_words
from ttrie._sampling.domain import grid_at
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
    report = Report(given.output)
    with input_file(given.input) as (path, name), cluster.connected(given.scheduler) as client:
        options, where = _read_options(given), None
        if client is not None and Path(name) == path and _is_for_workers(path, options):
            observations = Observations._labelled(*read_parquet_lazily(path, name, options))
        else:
            known = formats.read(path, name, options)
            report.reading(name, known)
            observations, where = _observations(known, name, client), known.where
        result = _fit(observations, where, name, given)
    with output_file(given.output, ".npz") as target:
        finished(result).save(target)
    report.close(result, f"fitted to {counted(len(observations), 'value')}")


def impute(given: Namespace) -> None:
    check_output(given.output, given.input)
    paths = Path(given.output), Path(given.input)
    form = "text" if is_stream(given.output) else formats.output_form(*paths)
    get_solver(given.solver)
    report = Report(given.output)
    with input_file(given.input) as (path, name), cluster.connected(given.scheduler) as client:
        known = formats.read(path, name, _read_options(given))
        report.reading(name, known)
        known = with_every_step(known, name) if given.add_rows else known
        with _blaming(name):
            contents = _to_fill(known, form, add_rows=given.add_rows)
        if not is_stream(given.output):
            formats.check_output(contents, Path(given.output), interval=bool(given.interval))
        result, holes = None, _count_holes(contents)
        if holes:
            result = _fit(_observations(known, name, client), known.where, name, given)
            contents = _filled(contents, finished(result), given.interval)
        else:
            contents = replace(contents, interval=given.interval and (contents.values,) * 2)
            note_no_holes(contents, name)
        with output_file(given.output, ".csv") as target:
            formats.write(contents, target)
    report.close(result, f"with {counted(holes, 'hole')} filled")


def predict(given: Namespace) -> None:
    check_output(given.output, given.model, given.queries)
    if formats.is_binary_name(Path(given.output)):
        raise ValueError(f"predict writes CSV, so end {given.output} in .csv or .tsv")
    tensor = load(given.model)
    labels = tensor._labels or Labels.numbered(tensor.shape)
    predictors: dict[str, Predictor] = {"": tensor}
    if given.interval:
        with _blaming(given.model):
            predictors["_low"], predictors["_high"] = tensor.interval(given.interval)
    with input_file(given.queries) as (path, name):
        queries = read_queries(path, name, labels, _read_options(given))
    answers = {key: to_numpy(p._predict_at(queries.indices)) for key, p in predictors.items()}
    with output_file(given.output, ".csv") as target:
        formats.write_table(queries.answered(answers), target)
    note_score(queries.known, answers, name)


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
    flags = {field.name for field in fields(ReadOptions)}
    return ReadOptions(**{flag: value for flag, value in vars(given).items() if flag in flags})


def _observations(contents: Contents, name: str, client: object) -> Observations:
    with _blaming(name):
        observations = Observations._from_contents(contents)
    return observations if client is None else cluster.spread(observations, contents.labels, client)


def _is_for_workers(path: Path, options: ReadOptions) -> bool:
    """Workers read long Parquet. A wide table, or one with a mask, is read here."""
    is_parquet = formats.input_form(path, str(path)) == "parquet"
    return is_parquet and suits_workers(path, str(path), options)


def _fit(
    observations: Observations, where: np.ndarray | None, name: str, given: Namespace
) -> Result:
    options = {key: value for key in _PASSED_ON if (value := getattr(given, key)) is not None}
    if given.min or given.max:
        options["bounds"] = bounds_from(given.min, given.max, observations._labels)
    with _blaming(name):
        return fitting.complete(
            observations, given.rank, solver=given.solver, where=where, **options
        )


def _to_fill(known: Contents, form: str, *, add_rows: bool) -> Contents:
    """Give a place to each entry that an output of this `form` is to have."""
    # A coordinate file lists what is known, so its holes are the entries that it leaves out.
    lists_holes = known.form in formats.TABLE_FORMS or np.isnan(known.values).any()
    if form in formats.DENSE_FORMS or not lists_holes:
        return densified(known)
    return with_every_row(known) if add_rows else known


def _count_holes(contents: Contents) -> int:
    holes, where = np.isnan(contents.values), contents.where
    if where is not None:
        holes &= where if contents.indices is None else grid_at(where, list(contents.indices.T))
    return int(holes.sum())


def _filled(contents: Contents, model: TensorTrain, level: float | None) -> Contents:
    filled = model._filled(contents)
    if level is None:
        return filled
    low, high = (end._filled(contents).values for end in model.interval(level))
    return replace(filled, interval=(low, high))


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Name the file in a refusal from code that knows of no files."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
