"""Copying a text table with some cells changed, and every other character as it was."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ttrie._data.files.text.encoding import TextFile, create_text
from ttrie._data.files.text.layout import Layout, split_rows
from ttrie._data.files.text.output import inert

# The new cells of one row: those that replace others, by position, and those that are added.
Change = tuple[Mapping[int, str], Sequence[str]]

# A sign is harmless inside a word or a date.
_MAY_BE_FORMULA = re.compile(r"[=@＝＋－＠]|[-+](?<![^\W_].)")
_QUOTED = r'"(?:[^"]|"")*"?'


def write_patched(
    file: TextFile,
    layout: Layout,
    changes: Iterable[tuple[int, Change]],
    path: Path,
    separator: str,
) -> None:
    """Apply `changes`, which come in the order of their row numbers."""
    pending = iter(changes)
    target, change = next(pending, (0, ({}, ())))
    # Stray bytes of another code page pass through as they are.
    errors = "strict" if file.errors == "strict" else "surrogateescape"
    with (
        replace(file, errors=errors).open() as stream,
        create_text(path, file.encoding, errors) as out,
    ):
        out.write("\ufeff" if file.mark else "")
        for number, (text, row) in enumerate(_records(stream, layout.separator), 1):
            cells, added = change if number == target else ({}, ())
            if number == target:
                target, change = next(pending, (0, ({}, ())))
            if _MAY_BE_FORMULA.search(text):
                guards = {k: inert(cell) for k, cell in enumerate(row) if inert(cell) != cell}
                cells = guards | dict(cells)
            if separator != layout.separator:
                text = separator.join(_quoted(cell, separator) for cell in row) + _line_end(text)
            if cells or added:
                width = len(layout.names) if number != layout.header_row else layout.header_width
                text = _patched(text, separator, cells, added, width)
            out.write(text)


def _records(lines: Iterable[str], separator: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each row as it is written, which may take several lines, and as its cells."""
    taken: list[str] = []

    def taking() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            yield line

    for row in split_rows(taking(), separator):
        yield "".join(taken), row
        taken.clear()


def _line_end(text: str) -> str:
    return text[len(text.rstrip("\r\n")) :]


def _patched(
    text: str, separator: str, cells: Mapping[int, str], added: Sequence[str], width: int
) -> str:
    """Replace `cells`, and put the `added` ones after the first `width`."""
    is_spaced = separator == " "
    body = text.rstrip() if is_spaced else text.rstrip("\r\n")
    pieces = _pieces(body, separator)
    needed = max([*(k + 1 for k in cells), width if added else 0])
    pieces += [' ""' if is_spaced else ""] * (needed - len(pieces))
    for k, new in cells.items():
        old = pieces[k].lstrip(" \t" if is_spaced else " ")
        # The apostrophe that guards a formula must come first.
        indent = pieces[k].removesuffix(old) if is_spaced or new[:1] != "'" else ""
        pieces[k] = indent + _quoted(new, separator, always=old.startswith('"'))
    pieces[width:width] = [" " * is_spaced + _quoted(new, separator) for new in added]
    return ("" if is_spaced else separator).join(pieces) + text[len(body) :]


def _pieces(row: str, separator: str) -> list[str]:
    """Split a row into its cells as they are written, with their quotes and indents."""
    if separator == " ":
        return re.findall(rf"\s*(?:{_QUOTED}[^ \t]*|[^ \t]+)", row)
    if '"' not in row:
        return row.split(separator)
    mark = re.escape(separator)
    return re.findall(rf"{mark}( *{_QUOTED}[^{mark}]*|[^{mark}]*)", separator + row)


def _quoted(cell: str, separator: str, *, always: bool = False) -> str:
    needs_quotes = separator in cell or '"' in cell or "\n" in cell or "\r" in cell
    if always or needs_quotes or (separator == " " and not cell):
        return '"' + cell.replace('"', '""') + '"'
    return cell
