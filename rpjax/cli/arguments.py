"""The command's arguments. Nothing here loads JAX, so that --help answers at once."""

import argparse
import math
from collections.abc import Callable
from typing import Any

from rpjax import __version__
from rpjax.registry import ANALYSES
from rpjax.tables.options import (
    CENSORED_RULES,
    CENTURY_START,
    DATE_ORDERS,
    MAX_MB,
    UNKNOWN_RULES,
    is_century_start,
    is_delimiter,
)

_PENALTIES = ("scad", "mcp", "lasso", "adaptive_lasso", "elastic_net", "ridge", "auto")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_FILE_HELP = "CSV, TSV, Excel, Parquet, Stata, SPSS or SAS, gzipped or not; - for standard input"
#: What to say of a flag that the target's kind does not take.
REFUSALS = {
    "exposure": "--exposure is for counts. Add --family count, or leave it out.",
    "absorb": "--absorb is for numbers and counts: with few rows to a level, it would stretch the "
    "odds ratios of {noun}. Name the factor in --unpenalised, or in --cluster.",
    "positive": "--positive names a class, so it cannot go with --family {family}. Leave one out.",
    "transform": "--transform cannot go with {noun}: it is for a number. Leave it out.",
    "undo_flips": "--undo-flips is for two classes. Leave it out, or add --family binomial.",
    "reference": "--reference is for a target of three or more classes. Leave it out.",
}


def _checked(
    convert: Callable[[str], Any], is_valid: Callable[[Any], bool], accepts: str
) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            value = convert(text)
        except ValueError:
            value = None
        if value is None or not is_valid(value):
            raise argparse.ArgumentTypeError(f"must be {accepts}, not {text!r}")
        return value

    return parse


_numbers = _checked(
    lambda text: [float(part) for part in text.split(",")],
    lambda values: all(0 <= value < math.inf for value in values),
    "a number of at least 0, or several with commas between",
)
_level = _checked(float, lambda value: 0 < value < 1, "between 0 and 1, such as 0.95")
_rate = _checked(float, lambda value: 0 < value < 1, "between 0 and 1, such as 0.1")
_size = _checked(float, lambda value: value > 0, "above 0")
_year = _checked(int, is_century_start, "a year such as 1930")
_delimiter = _checked(
    lambda text: _DELIMITERS.get(text, text),
    is_delimiter,
    "one character, tab or space",
)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading the file (its layout is detected, except for --transpose)"
    ).add_argument
    add(
        "--transpose", action="store_true", help="the variables are in rows, the samples in columns"
    )
    add(
        "--sheet",
        help="a workbook's sheet or a SAS transport file's data set, by name or by number from 1",
    )
    add("--header-line", type=int, metavar="N", help="the line that holds the names")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="such as , or ; or tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as utf-8, utf-16 or cp1250")
    add("--date-order", choices=DATE_ORDERS, help="for dates such as 01/02/2024")
    add(
        "--century-start",
        type=_year,
        metavar="YEAR",
        help=f"two-digit years are this year or one of the next 99 (default {CENTURY_START})",
    )
    add(
        "--censored",
        choices=CENSORED_RULES,
        help="read a cell such as <7.9 as its limit, half of it, zero, or missing",
    )
    add(
        "--missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="one more spelling of a missing cell",
    )
    add(
        "--max-mb",
        type=_size,
        default=MAX_MB,
        metavar="MB",
        help=f"refuse input larger than this after decompression (default {MAX_MB} MB)",
    )


def _add_model(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument("file", metavar="FILE", nargs=None if required else "?", help=_FILE_HELP)
    add = parser.add_argument_group(
        "columns (repeat an option, or list names with commas)"
    ).add_argument
    several: dict[str, Any] = {"action": "append", "default": [], "metavar": "COLUMNS"}
    add("--target", required=required, metavar="COLUMN", help="the response to explain")
    add(
        "--family",
        choices=list(ANALYSES),
        help="binomial is for two classes, multinomial for more, and count for rate ratios; by "
        "default, only text or true/false is classified",
    )
    add("--exposure", metavar="COLUMN", help="the time or size over which each row was counted")
    add("--positive", metavar="LEVEL", help="the class whose odds are fitted, against all others")
    add("--reference", metavar="LEVEL", help="of three or more classes, the one to compare with")
    add(
        "--undo-flips",
        action="store_true",
        help="if some labels are known to be wrong, model the true class, not the recorded label",
    )
    add("--id", metavar="COLUMN", help="labels the rows")
    add(
        "--cluster", metavar="COLUMN", help="rows with the same value here may depend on each other"
    )
    add("--time", metavar="COLUMN", help="rows that are near in this date or number may do so too")
    add("--absorb", **several, help="give each level of one or two factors its own intercept")
    add("--weight", metavar="COLUMN", help="weights the rows")
    add(
        "--weight-kind",
        choices=["auto", "tally", "survey"],
        default="auto",
        help="whether a weight counts independent rows, or only says how much a row matters",
    )
    add(
        "--transform",
        choices=["log", "log1p", "sqrt"],
        help="fit this function of the target; predictions come back in its own units",
    )
    add("--drop", **several, help="leave these out")
    add("--keep", **several, help="let these be predictors, even if they look like row labels")
    add("--unpenalised", "--unpenalized", **several, help="always keep these in the model")
    add("--categorical", **several, help="turn these into dummies, even if they hold numbers")
    add(
        "--separate-levels",
        action="store_true",
        help="select a category's levels one by one, not together",
    )
    add(
        "--impute",
        nargs="?",
        const="median",
        choices=["auto", "median"],
        help="keep rows that lack a selected predictor; auto fills them from related columns",
    )
    add("--response", metavar="FILE", help="take the target from this file, joined by id")

    add = parser.add_argument_group("model").add_argument
    add(
        "--alpha",
        type=_numbers,
        help="robustness, 0 for least squares (default 0.3); a list chooses. For classes: "
        "default 1, for counts 0.5, and a list needs --cv",
    )
    add("--lam", type=_numbers, help="the penalty's strength λ (default: chosen)")
    add(
        "--penalty",
        choices=_PENALTIES,
        metavar="NAME",
        help=f"{', '.join(_PENALTIES)} (default scad; with --cv, lasso, or auto for "
        "classes and counts); auto needs --cv",
    )
    add("--criterion", choices=["mdl", "hbic"], help="what chooses λ (default mdl)")
    add(
        "--spread",
        choices=["auto", "constant"],
        default="auto",
        help="auto lets the errors' spread vary, and keeps rows that form a second pattern",
    )
    add("--no-selection", action="store_true", help="fit every column, as lm or glm would")
    add("--cv", action="store_true", help="tune for prediction, by robust cross-validation")
    _add_reading(parser)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rpjax",
        description=(
            "Robust sparse regression: which columns matter, by how much, how surely, and which "
            "rows are bad."
        ),
        epilog="Start with: rpjax fit table.csv --target COLUMN --out results",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"rpjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        # Abbreviations are off: one that works today could clash with a later flag.
        child = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            allow_abbrev=False,
        )
        child.add_argument("--quiet", action="store_true", help="show no progress")
        child.set_defaults(level=0.95, fdr=None)
        return child

    fit = command("fit", "find the variables that matter and the outlying rows")
    _add_model(fit)
    fit.add_argument(
        "--out", metavar="DIR", help="write model.json, coefficients.csv, rows.csv and report.html"
    )

    fit.add_argument(
        "--fdr",
        type=_rate,
        metavar="LEVEL",
        help="list what passes this false discovery rate, such as 0.1; --out adds q-values.csv",
    )

    predict = command("predict", "predict new rows from a saved model, with intervals")
    predict.add_argument(
        "model", metavar="MODEL", help="a saved model, or the folder that fit wrote"
    )
    predict.add_argument("file", metavar="FILE", help=_FILE_HELP)
    predict.add_argument("--id", metavar="COLUMN", help="labels the rows")
    predict.add_argument(
        "--exposure", metavar="COLUMN", help="for counts (default: the column that was fitted)"
    )
    predict.add_argument("--out", metavar="FILE", help="write the CSV here, not to standard output")
    predict.add_argument(
        "--handle-unknown",
        choices=UNKNOWN_RULES,
        help="average: a level new to the model counts as the average one, with a wider interval",
    )
    _add_reading(predict)
    for child in (fit, predict):
        child.add_argument(
            "--level", type=_level, default=0.95, help="of the intervals (default 0.95)"
        )
        child.add_argument(
            "--json", action="store_true", help="print one JSON object and nothing else"
        )

    for name, purpose in (
        ("sweep", "write the α × λ grid and its map"),
        ("influence", "draw how hard one row can pull on the fit"),
    ):
        child = command(name, purpose)
        _add_model(child, required=name == "sweep")
        child.add_argument(
            "--out",
            metavar="DIR",
            default=f"rpjax-{name}",
            help="where to write (default %(default)s)",
        )
    command("demo", "fit three contaminated tables, beside ordinary fits")
    return parser
