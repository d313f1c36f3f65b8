"""LaTeX tables, in which no name can turn into a command."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

from .._files import Location
from ..presentation.summary import Summary
from .document import delivered, one_line, shortened

Block: TypeAlias = tuple[list[str] | None, list[list[str]]]  # a heading, if it has one, and rows of cells

ONE_PAGE = 36  # rows
GREEK = (
    "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi ρrho "
    "ςvarsigma σsigma τtau υupsilon φvarphi χchi ψpsi ωomega ϕphi ϵepsilon "
    "ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
SIGNS = (
    "ϑvartheta ϱvarrho ϖvarpi ∆Delta ∞infty ≤leq ≥geq ≈approx ≠neq ≡equiv ∼sim ∝propto ∈in ∂partial ∇nabla "
    "∑sum ∏prod ∫int √surd ℓell ⋅cdot ∗ast ⋆star ⇒Rightarrow ↔leftrightarrow"
)
ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar", "\u0307": "dot"}
ESCAPES = (
    {c: "\\" + c for c in "#$%&_{}"}
    | {c: f"{{{c}}}" for c in "[]*"}  # which a line break before them would take for its own
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "'": r"\textquotesingle{}", "`": r"\textasciigrave{}"}
    | {'"': r"\texttt{\char34}", "−": "$-$", "′": "$'$"}
    | {entry[0]: f"$\\{entry[1:]}$" for entry in f"{GREEK} {SIGNS}".split()}
    | dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True))
)


def _character(c: str) -> str:
    """pdfLaTeX knows accented Latin letters, but stops at raised, lowered, mathematical and wide forms."""
    if c in ESCAPES or not (form := unicodedata.decomposition(c)).startswith("<"):
        return ESCAPES.get(c, c)
    if form.startswith("<fraction>") or c <= "ÿ":
        return c
    plain = "".join(ESCAPES.get(part, part) for part in unicodedata.normalize("NFKC", c))
    place = {"<super>": "superscript", "<sub>": "subscript"}.get(form.split()[0])
    return rf"\text{place}{{{plain}}}" if place else plain


def _accented(found: re.Match[str]) -> str:
    letter = _character(found[1])
    if found[2] and re.fullmatch(r"[A-Za-z]|\$\\[A-Za-z]+\$", letter):
        return rf"$\{ACCENTS[found[2]]}{{{letter.strip('$')}}}$"
    return letter + found[2]


def escaped(text: str) -> str:
    out = re.sub(f"(.)([{''.join(ACCENTS)}]?)", _accented, unicodedata.normalize("NFC", one_line(text)))
    return re.sub(r"([-,])(?=\1)", r"\1{}", out)  # no ligatures


def _figure(cell: str) -> str:
    if not (parts := re.fullmatch(r"(\(?)(-?\d[\d.]*)(?:e\+?(-?)0*(\d+))?(\)?)", cell)):
        return escaped(cell)
    power = "" if parts[4] is None else rf"\times10^{{{parts[3]}{parts[4]}}}"
    return f"${parts[1]}{parts[2]}{power}{parts[5]}$"


def checked_label(label: str | None) -> str | None:
    """TeX takes a label as it is, so it cannot be escaped."""
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[A-Za-z0-9:._/+-]+", label)):
        raise ValueError(
            f"label may have only letters, digits and : . _ / + -, as in 'tab:fits', not {label!r}"
        )
    return label


def table_of(blocks: Sequence[Block], notes: Sequence[str], caption: str, label: str | None) -> str:
    """The first block's heading is repeated on every page. A row with no name stays with the one above."""
    width = max(len(heading) for heading, _ in blocks if heading)

    def line(row: list[str], heading: bool = False, kept: bool = False) -> str:
        cells = [escaped(row[0]), *map(escaped if heading else _figure, row[1:])]
        return " & ".join(cells + [""] * (width - len(row))) + r" \\" + "*" * kept

    long = sum(len(rows) + (3 if heading else 1) for heading, rows in blocks) > ONE_PAGE
    body: list[str] = []
    for heading, rows in blocks:
        body += [
            r"\midrule" if body else r"\toprule",
            *([line(heading, True), r"\midrule"] if heading else []),
        ]
        body += [line(row, kept=long and not below[0]) for row, below in pairwise([*rows, ["end"]])]
    remarks = [r"\begin{flushleft}\footnotesize", "\n\n".join(map(escaped, notes)), r"\end{flushleft}"]
    columns, title = "l" + "r" * (width - 1), rf"\caption{{{escaped(caption)}}}"
    title += "" if label is None else rf"\label{{{checked_label(label)}}}"
    if long:
        lines = [r"% Needs \usepackage{booktabs,longtable}.", r"\begingroup\small\tabcolsep=4pt"]
        lines += [rf"\begin{{longtable}}{{{columns}}}", title + r" \\"]
        lines += [*body[:3], r"\endfirsthead", *body[:3], r"\endhead"]
        lines += [*body[3:], r"\bottomrule", r"\end{longtable}", *remarks, r"\endgroup"]
    else:
        lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}[htbp]"]
        lines += [r"\centering\small\tabcolsep=4pt", title, rf"\begin{{tabular}}{{{columns}}}"]
        lines += [*body, r"\bottomrule", r"\end{tabular}", *remarks, r"\end{table}"]
    return "\n".join(lines) + "\n"


def to_latex(summary: Summary, path: Location | None, caption: str, label: str | None) -> str | None:
    facts = [["Model", shortened(summary.title, 160)], *summary.facts]
    notes = [" ".join(f"{name}: {value}." for name, value in facts), *summary.notes]
    return delivered(table_of([(head, rows) for head, *rows in summary.tables], notes, caption, label), path)
