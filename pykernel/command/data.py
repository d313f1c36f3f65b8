"""The arguments that name the data, choose their columns and prepare them."""

import re
from typing import Any

from .regressors import add_exog_option
from .values import names, texts_by_name, value

BUNDLED = ("us_annual", "us_monthly", "us_quarterly")


def _columns(text: str) -> list[str] | dict[str, str]:
    if not re.match('[^=,"]+=', text):
        return names(text)
    return {name: ",".join(names(column)) for name, column in texts_by_name(text).items()}


def add_data_options(parser: Any, required: bool = True) -> None:
    sources = (
        "files (CSV, Excel, ODS, MATLAB, Stata, Parquet), joined by date; FILE#SHEET for one sheet or table; "
        f"- for standard input; or {', '.join(BUNDLED)}"
    )
    parser.add_argument("data", nargs="+" if required else "*", metavar="DATA", help=sources)
    add = parser.add_argument_group("the data, prepared in this order").add_argument
    some: Any = {"nargs": "?", "type": names, "const": True, "metavar": "NAMES"}
    order = "in the order of the model's series, or SERIES=COLUMN,..."
    add("--columns", type=_columns, metavar="NAMES", help=order)
    add(
        "--aggregate",
        metavar="Q|Y[:HOW]",
        help="to quarters or years, by average (the default), sum or point",
    )
    add("--log", **some, help="take logs of these columns, or of all")
    add("--diff", **some, help="take first differences, each series at its own frequency")
    add("--scale", type=float, metavar="X", help="multiply by this: 100 makes logs into percentages")
    add("--from", dest="first", metavar="DATE", help="the first period to use, such as 1954 or 1954Q2")
    add("--to", dest="last", metavar="DATE", help="the last one")
    add("--detrend", choices=("c", "ct", "ctt"), help="remove a mean, a linear trend or a quadratic one")
    add("--deseason", action="store_true", help="remove a mean for each month or quarter")
    add_exog_option(
        parser.add_argument_group("regressors and dummies"),
        "columns of the data, or another file; SERIES=NAMES for one series alone. They are matched by date. "
        "--aggregate applies to them, and --log and --diff if they name them",
    )

    add = parser.add_argument_group("the files, if an error asks for these").add_argument
    add("--date", metavar="COLUMN", help="the column of dates, or false for none")
    add("--date-format", metavar="FORM", help="as for strptime, such as %%d/%%m/%%Y")
    add("--dayfirst", nargs="?", type=value, const=True, metavar="true|false", help="whether 3/4 is 3 April")
    add("--frequency", metavar="Y|S|Q|M|W|D", help="what the dates stand for, or which rows to take")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--missing", action="append", metavar="MARK", help="a further mark or code for a gap")
    add("--encoding", metavar="NAME", help="the code page, such as cp1250")
    add("--sheet", metavar="NAME", help="one of a file's sheets or tables, by name or from 1")
    add("--header", type=int, metavar="LINE", help="the line with the names")
    add("--skip", type=value, metavar="LINES", help="lines to leave out, such as 2,30..35")
    add("--monthly", choices=("average", "sum", "point"), help="how to turn days and weeks into months")
