"""Opening a workbook through openpyxl, and choosing its sheet."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ttrie._data.files.variables import library_errors
from ttrie._data.labels.messages import listed, note, shown
from ttrie._data.labels.spelling.cells import name_key
from ttrie._extras import require
from ttrie._limits import size_in_words

FORM = "an Excel workbook"
# A million rows of twenty numbers. A zip archive cannot unpack to more than it declares.
_MAX_UNPACKED_BYTES = 10**9
# A sheet is a cover or a summary if it has few numbers, and a small share of the fullest's.
_FEW_NUMBERS, _SMALL_SHARE = 50, 0.25
_VALUE = re.compile(rb"[<:]v>[-0-9]")
_NO_NUMBER = re.compile(rb"""\st=["'][sb]["']|</(?:\w+:)?f>""")
_FORMULA = re.compile(rb"</(?:\w+:)?f>")


@dataclass(frozen=True)
class Workbook:
    """`parts` names the member of the archive that holds each worksheet, by its title."""

    name: str
    book: Any
    archive: zipfile.ZipFile
    main_part: str
    parts: dict[str, str]

    def xml(self, title: str) -> bytes:
        with library_errors(self.name, FORM):
            return self.archive.read(self.parts[title])

    def has_formulas(self) -> bool:
        return any(_FORMULA.search(self.xml(title)) for title in self.parts)

    def choose_sheet(self, wanted: str | None) -> str:
        """Find a sheet by its title or its number from 1, or else the first that has data."""
        titles = list(self.parts)
        if wanted is not None:
            numbered = {str(number): title for number, title in enumerate(titles, 1)}
            keys = numbered | {name_key(title): title for title in titles}
            if name_key(wanted) not in keys:
                raise ValueError(
                    f"{self.name} has no sheet {shown(wanted)}; it has {listed(titles, 20)}"
                )
            return wanted if wanted in titles else keys[name_key(wanted)]
        visible = [title for title in titles if self.book[title].sheet_state == "visible"] or titles
        if len(visible) == 1:
            return visible[0]
        sizes = {title: self._amount_of_data(title) for title in visible}
        fullest = max(visible, key=sizes.__getitem__)
        enough = max(min(_FEW_NUMBERS, _SMALL_SHARE * sizes[fullest][0]), 1)
        title = next((title for title in visible if sizes[title][0] >= enough), fullest)
        note(
            f"{self.name}: using sheet {shown(title)} of {listed(visible)}; to choose another, "
            "pass --sheet"
        )
        return title

    def _amount_of_data(self, title: str) -> tuple[int, int]:
        """Estimate the typed numbers of a sheet without parsing it, and count its bytes."""
        xml = self.xml(title)
        values, others = (sum(1 for _ in kind.finditer(xml)) for kind in (_VALUE, _NO_NUMBER))
        return max(values - others, 0), len(xml)


@contextmanager
def open_workbook(path: Path, name: str) -> Iterator[Workbook]:
    excel = require("openpyxl.reader.excel", extra="tables")
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about what it could not save
        with library_errors(name, FORM):
            reader = excel.ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
        if (
            size := sum(part.file_size for part in reader.archive.infolist())
        ) > _MAX_UNPACKED_BYTES:
            raise ValueError(
                f"{name} unpacks to {size_in_words(size)}, past the limit of "
                f"{size_in_words(_MAX_UNPACKED_BYTES)} for a workbook; save the sheet as CSV"
            )
        with library_errors(name, FORM):
            reader.read()
            parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            parts = {sheet.title: parts[sheet.title] for sheet in reader.wb.worksheets}
        if not parts:
            raise ValueError(
                f"{name} has no worksheet that can be read; save it as an ordinary Excel workbook, "
                "not as Strict Open XML"
            )
        yield Workbook(name, reader.wb, reader.archive, reader.parser.workbook_part_name, parts)
