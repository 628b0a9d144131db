"""The commands and their flags."""

import argparse
import math
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from ttrie._data.labels.spelling.dates import ORDERS

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_TAKE_NEGATIVES = ("--missing", "--min", "--max")
_INPUT = "a CSV, TSV, Excel, Parquet, .npy, .mat, NetCDF or .tns file; - reads standard input"


class UsageError(Exception):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *given: Any, **more: Any) -> None:
        from importlib.metadata import version

        print(f"ttrie {version('ttrie')}")
        parser.exit()


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    # argparse would take the value in "--missing -9e9" for a flag.
    joined: list[str] = []
    for argument in arguments:
        if joined and joined[-1] in _TAKE_NEGATIVES and not re.match(r"--[a-z]|-o$", argument):
            joined[-1] = f"{joined[-1]}={argument}"
        else:
            joined.append(argument)
    return _parser().parse_args(joined)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ttrie", description="Fill in a tensor from a few of its entries.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    complete = command("complete", "fit a model to the known entries of a file")
    complete.add_argument("input", metavar="INPUT", help=_INPUT)
    complete.add_argument("-o", "--output", required=True, metavar="MODEL.npz", help="the model")
    _fitting(complete)

    impute = command("impute", "write a copy of a file with its holes filled in")
    impute.add_argument("input", metavar="INPUT", help=_INPUT)
    impute.add_argument(
        "-o", "--output", required=True, help="the copy; its suffix chooses the format"
    )
    impute.add_argument(
        "--add-rows",
        action="store_true",
        help="add a row for each combination of labels, and each step of time, that is absent",
    )
    _interval(impute)
    _fitting(impute)

    predict = command("predict", "write the rows of a file as CSV, with a model's values")
    predict.add_argument("model", metavar="MODEL.npz", help="a file from ttrie complete")
    predict.add_argument(
        "queries", metavar="QUERIES", help="a CSV, TSV, Excel, Parquet, .tns or .npy file"
    )
    predict.add_argument("-o", "--output", default="-", help="by default, standard output")
    _interval(predict)
    _reading(predict.add_argument_group("reading, where the file leaves a doubt"))

    info = command("info", "describe a model")
    info.add_argument("model", metavar="MODEL.npz", help="a file from ttrie complete")
    command("solvers", "list the installed solvers")
    return parser


def _fitting(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("fitting").add_argument
    for flag, side in (("--min", "below"), ("--max", "above")):
        add(
            flag,
            action="append",
            default=[],
            type=_bound,
            metavar="[NAME=]X",
            help=f"fill nothing {side} X; with NAME, in that column alone; may be repeated",
        )
    add("--rank", type=_rank, metavar="R", help="as 5, or per bond as 3,5; by default it is chosen")
    add("--solver", default="auto", metavar="NAME", help="one of `ttrie solvers`; by default auto")
    add("--loss", choices=("squared", "huber"), help="huber resists outliers")
    add("--tol", type=float, metavar="T", help="stop at this relative residual")
    add("--max-iter", type=int, metavar="N", help="stop after this many iterations")
    add("--time-limit", type=float, metavar="SECONDS", help="keep the best fit after this long")
    add("--seed", type=int, metavar="N", help="the seed of all random choices; by default 0")
    add("--scheduler", metavar="ADDRESS", help="fit on the Dask cluster with this scheduler")
    reading = parser.add_argument_group("reading")
    reading.add_argument(
        "--value",
        action="append",
        default=[],
        dest="values",
        metavar="COLUMN",
        help="a column of values, by name or number, or a variable; may be repeated",
    )
    reading.add_argument(
        "--where", metavar="VARIABLE", help="a column or variable that is true where cells exist"
    )
    layout = reading.add_mutually_exclusive_group().add_argument
    for name, meaning in (("wide", "several columns hold values"), ("long", "one row per entry")):
        layout(f"--{name}", dest="layout", action="store_const", const=name, help=meaning)
    _reading(reading)


def _interval(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--interval",
        type=_level,
        metavar="LEVEL",
        help="add NAME_low and NAME_high, which hold the truth with this probability, as in 0.9",
    )


def _reading(group: Any) -> None:
    add = group.add_argument
    add(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="a number or word that marks a hole, as empty cells and NA do; may be repeated",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or number")
    add("--modes", type=_columns, metavar="A,B,...", help="the columns that are modes")
    add("--encoding", type=_encoding, metavar="NAME", help="as in cp1251 or shift_jis")
    add("--separator", type=_separator, metavar="CHARACTER", help="as in ';', tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=ORDERS, help="what 01/02/03 means")
    add("--header-row", type=_row, metavar="N", help="the row of the column names, from 1")
    add("--no-header", dest="header_row", action="store_const", const=0, help="row 1 is data")


def _rank(text: str) -> int | list[int]:
    if not re.fullmatch(r"0*[1-9][0-9]*(, ?0*[1-9][0-9]*)*", text):
        raise argparse.ArgumentTypeError(f"expected 1 or more, as in 5 or 3,5, got {text!r}")
    ranks = [int(part) for part in text.split(",")]
    return ranks[0] if len(ranks) == 1 else ranks


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _level(text: str) -> float:
    if not 0 < (level := _number(text)) < 1:
        raise argparse.ArgumentTypeError(f"expected above 0 and below 1, as in 0.9, got {text!r}")
    return level


def _bound(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    if math.isnan(bound := _number(number)):
        raise argparse.ArgumentTypeError(f"expected a number, as in 0 or rain=0, got {text!r}")
    return name, bound


def _row(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,6}", text):
        raise argparse.ArgumentTypeError(f"expected a row number, got {text!r}")
    return int(text)


def _columns(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        b"abcd".decode(name, "replace")
    except (LookupError, UnicodeError):
        raise argparse.ArgumentTypeError(f"{name!r} is no known text encoding") from None
    return name


def _separator(text: str) -> str:
    character = _SEPARATOR_NAMES.get(text.lower(), text)
    if len(character) != 1 or character in '"\r\n':
        raise argparse.ArgumentTypeError(f"expected one character, tab or space, got {text!r}")
    return character
