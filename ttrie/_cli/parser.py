"""The commands and their flags."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from ttrie._data.labels.spelling.dates import ORDERS

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_INPUT = "a CSV, TSV, Parquet, .npy, .mat, NetCDF or .tns file; - reads standard input"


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
        if joined[-1:] == ["--missing"] and not re.match(r"--[a-z]|-o$", argument):
            joined[-1] = f"--missing={argument}"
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
        help="give every combination of labels a row, not only those that the table lists",
    )
    _fitting(impute)

    predict = command("predict", "write the rows of a file as CSV, with a model's values")
    predict.add_argument("model", metavar="MODEL.npz", help="a file from ttrie complete")
    predict.add_argument(
        "queries", metavar="QUERIES", help="a CSV, TSV, Parquet, .tns or .npy file"
    )
    predict.add_argument("-o", "--output", default="-", help="by default, standard output")
    _reading(predict.add_argument_group("reading, where the file leaves a doubt"))

    info = command("info", "describe a model")
    info.add_argument("model", metavar="MODEL.npz", help="a file from ttrie complete")
    command("solvers", "list the installed solvers")
    return parser


def _fitting(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("fitting").add_argument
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
        help="the column of values, by name or number (by default the last), or the variable",
    )
    reading.add_argument(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="a number or word that marks a hole, as empty cells and NA do; may be repeated",
    )
    _reading(reading)


def _reading(group: Any) -> None:
    add = group.add_argument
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
