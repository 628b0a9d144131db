"""One cell of text: its clean form, and the spellings of "no value"."""

import unicodedata

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")

_PADDING = " \t\r\n\v\f\0\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", ".", "..", "...", ":", "\\n", "<na>", "<null>", "(null)"}
    | {"na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "nd", "k.a.", "nan", "-nan", "+nan", "nat"}
    | {"null", "none", "nil", "missing", "no data", "nodata", "not available", "(blank)"}
    | {"#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#n/b", "#н/д", "1.#qnan", "-1.#ind"}
)
# Among labels, these stand for an amount of nothing.
NO_DOSE = frozenset({"none", "nil"})
SPREADSHEET_ERRORS = frozenset(
    {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#wert!", "#zahl!", "#valeur!"}
)


def clean(cell: str) -> str:
    """Drop the padding and the formula guard, and give each accent one spelling."""
    text = cell.strip(_PADDING)
    if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS):
        text = text[1:]
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def guarded(cell: str) -> str:
    """Keep text from running as a formula; `clean` undoes it."""
    text = clean(cell)
    return "'" + text if text.lstrip("'").startswith(FORMULA_STARTS) else cell


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def name_key(name: object) -> str:
    """Column names match whatever their case and spacing."""
    return " ".join(clean(str(name)).casefold().split())
