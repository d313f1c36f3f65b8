"""A fit as a LaTeX table, in which no name can turn into a command."""

import re
import unicodedata

from .._files import Location
from ..presentation.summary import Summary
from .document import delivered, one_line, shortened

ONE_PAGE = 36  # rows
GREEK = (
    "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi ρrho "
    "ςvarsigma σsigma τtau υupsilon φvarphi χchi ψpsi ωomega ϕphi ϵepsilon "
    "ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
ESCAPES = (
    {c: "\\" + c for c in "#$%&_{}"}
    | {c: f"{{{c}}}" for c in "[]*"}  # which a line break before them would take for its own
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "'": r"\textquotesingle{}", "`": r"\textasciigrave{}"}
    | {'"': r"\texttt{\char34}", "−": "$-$", "∞": r"$\infty$", "≤": r"$\leq$", "≥": r"$\geq$"}
    | {entry[0]: f"$\\{entry[1:]}$" for entry in GREEK.split()}
    | dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True))
)


def escaped(text: str) -> str:
    out = "".join(ESCAPES.get(c, c) for c in unicodedata.normalize("NFC", one_line(text)))
    return re.sub(r"([-,])(?=\1)", r"\1{}", out)  # no ligatures


def _figure(cell: str) -> str:
    if not (parts := re.fullmatch(r"(-?[\d.]+)(?:e\+?(-?)0*(\d+))?", cell)):
        return escaped(cell)
    return f"${parts[1]}$" if parts[3] is None else rf"${parts[1]}\times10^{{{parts[2]}{parts[3]}}}$"


def to_latex(summary: Summary, path: Location | None) -> str | None:
    width = max(len(table[0]) for table in summary.tables)

    def line(row: list[str], heading: bool) -> str:
        cells = [escaped(row[0]), *map(escaped if heading else _figure, row[1:])]
        return " & ".join(cells + [""] * (width - len(row))) + r" \\"

    body: list[str] = []
    for head, *rows in summary.tables:
        body += [r"\midrule" if body else r"\toprule", line(head, True), r"\midrule"]
        body += [line(row, False) for row in rows]
    facts = " ".join(f"{escaped(name)}: {escaped(value)}." for name, value in summary.facts)
    small_print = "\n\n".join([facts, *map(escaped, summary.notes)])
    remarks = [r"\begin{flushleft}\footnotesize", small_print, r"\end{flushleft}"]
    columns, caption = "l" + "r" * (width - 1), rf"\caption{{{escaped(shortened(summary.title, 160))}}}"
    if len(body) <= ONE_PAGE:
        lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}[htbp]"]
        lines += [r"\centering\small\tabcolsep=4pt", caption, rf"\begin{{tabular}}{{{columns}}}"]
        lines += [*body, r"\bottomrule", r"\end{tabular}", *remarks, r"\end{table}"]
    else:
        lines = [r"% Needs \usepackage{booktabs,longtable}.", r"\begingroup\small\tabcolsep=4pt"]
        lines += [rf"\begin{{longtable}}{{{columns}}}", caption + r" \\"]
        lines += [*body[:3], r"\endfirsthead", *body[:3], r"\endhead"]
        lines += [*body[3:], r"\bottomrule", r"\end{longtable}", *remarks, r"\endgroup"]
    return delivered("\n".join(lines) + "\n", path)
