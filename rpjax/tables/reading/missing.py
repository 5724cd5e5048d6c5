"""How people and programs spell a missing cell."""

_TEXT = ("", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "NULL", "null", "NaT", "\\N")
_SHEET_ERRORS = ("#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!", "#NV")
# These could be a category's level, but not a number.
_WORDS = ("na", "n.a.", "n/a", "nd", "n.d.", "none", "null", "missing")
_SIGNS = ("-", "--", "–", "—", ".", "?")

AMONG_TEXT = frozenset({*_TEXT, *_SHEET_ERRORS})
AMONG_NUMBERS = AMONG_TEXT.union(
    _SIGNS, (case(word) for word in _WORDS for case in (str.lower, str.upper, str.title))
)
