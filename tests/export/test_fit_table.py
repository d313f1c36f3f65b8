import html
import re

import numpy as np
import pytest

import pykernel as pk

VAR = pk.models.VAR(["output", "price"], 1)


def row(table, name):
    """The cells of a row of the text, and those beneath."""
    lines = table.as_text().splitlines()
    at = next(at for at, line in enumerate(lines) if line.startswith(name + "  "))
    return [re.split(r"\s{2,}", line[len(name) :].strip()) for line in lines[at : at + 2]]


def test_estimates_stand_above_their_errors(us, taylor_fit):
    held = taylor_fit.model.fit(us, fixed={"V12": 0})
    table = pk.compare_fits({"free": taylor_fit, "held": held, "VAR": VAR.fit(us)}, derived=True)
    assert row(table, "V12") == [
        [f"{taylor_fit.params['V12']:.4g}", "0"],
        [f"({taylor_fit.bse['V12']:.4g})", "(fixed)"],
    ]
    assert table.params.loc["correlation", "free"] == taylor_fit.derived.loc["correlation", "estimate"]
    assert np.isnan(table.bse.loc["beta", "VAR"])
    assert set(table.statistics["group"]) == {"A"}
    assert "omparable" not in table.as_text()
    assert list(pk.compare_fits([taylor_fit], params=["gamma", "beta"]).params.index) == ["gamma", "beta"]


def test_a_bound_is_marked(us):
    fit = pk.models.VAR(["y"], 1, measurement_error=True).fit(np.cumsum(us["price"].to_numpy()))
    assert row(pk.compare_fits([fit]), "noise.y")[1] == ["(on bound)"]


def test_new_parameters_stand_beside_their_kin(us):
    names = list(pk.compare_fits([VAR.fit(us), longer := VAR.replace(lags=2).fit(us)]).params.index)
    assert names == list(longer.params.index)


def test_the_criteria_by_rows_are_statsmodels(us):
    from statsmodels.tsa.statespace.varmax import VARMAX

    fit = VAR.replace(trend="n").fit(us)
    p, found = fit.params, pk.compare_fits([fit]).statistics.iloc[0]
    root = np.linalg.cholesky(p.to_numpy()[[[4, 6], [6, 5]]])
    theirs = VARMAX(us.to_numpy(), order=(1, 0), trend="n").filter([*p.iloc[:4], *root[np.tril_indices(2)]])
    assert list(found[["aic", "bic_rows", "hqic_rows"]]) == pytest.approx(
        [theirs.aic, theirs.bic, theirs.hqic]
    )
    assert list(found[["bic", "hqic", "rows", "nobs"]]) == [fit.bic, fit.hqic, 23, 46]


def test_what_cannot_be_compared_is_flagged(us):
    base, longer = VAR.fit(us, "conditional", presample=2), VAR.replace(lags=2)
    alike = longer.fit(us, "conditional"), VAR.fit(us[1:], "conditional")
    swapped = pk.models.VAR(["price", "output"], 2).fit(us, "conditional")
    assert set(pk.compare_fits([base, *alike, swapped]).statistics["group"]) == {"A"}
    others = {
        "presample": VAR.fit(us, "conditional"),
        "data": longer.fit(2 * us, "conditional"),
        "criterion and presample": VAR.fit(us),
    }
    for cause, other in others.items():
        table = pk.compare_fits([base, other])
        assert row(table, "Comparable group")[0] == ["A", "B"]
        assert f"(2) differs from (1) in its {cause}." in table.notes[0]


@pytest.mark.long
def test_a_diffuse_start_and_an_exact_presample_are_flagged(us):
    walk = pk.models.Equations(
        "y = y(-1) + e", series=["y"], parameters=[pk.Deviation("s")], shocks={"e": "s"}
    ).fit(us["price"], initialization="diffuse")
    ar = pk.models.VAR(["y"], 1)
    assert "(2) differs from (1) in its start." in pk.compare_fits([ar.fit(us["price"]), walk]).notes[0]
    table = pk.compare_fits([VAR.fit(us), VAR.fit(us, presample=4), VAR.fit(us[4:])])
    assert list(table.statistics["group"]) == ["A", "B", "C"]
    assert list(table.statistics["rows"]) == [23, 19, 19]


def test_gmm_shows_j(us, taylor_fit):
    gmm = taylor_fit.model.fit(us, "gmm")
    own = pk.gmm(lambda p, y: y - p.m, us[["price"]].to_numpy(), [pk.Parameter("m")])
    table = pk.compare_fits({"ML": taylor_fit, "GMM": gmm, "own": own})
    assert row(table, "J")[0] == [f"{gmm.j_test().statistic:.3f}"]
    assert "own has no J test" in table.notes[-1]
    assert "Log-likelihood" not in pk.compare_fits([gmm]).as_text()
    assert r"\caption{Estimates by GMM}" in own.to_latex()


def test_users_text_stays_text(us, tmp_path):
    text = r"<b>&\input{x}_%"
    fit = VAR.fit(us, exog={text: np.arange(23.0)})
    table = pk.compare_fits({text: fit}, caption=text, label="tab:one_fit")
    table.to_html(tmp_path / "table.html")
    page, latex = (tmp_path / "table.html").read_text("utf-8"), table.to_latex()
    assert "<b>" not in page
    assert f"<caption>{html.escape(text)}</caption>" in page
    assert r"\input" not in latex
    assert r"\&\textbackslash{}input\{x\}\_\%}\label{tab:one_fit}" in latex
    assert {line.count(" & ") for line in latex.splitlines() if line.endswith((r"\\", r"\\*"))} <= {0, 1}


def test_one_fits_caption_is_in_words(taylor_fit):
    caption = "Estimates of the Taylor model of output, price by exact maximum likelihood, 1954 to 1976"
    assert rf"\caption{{{caption}}}" in taylor_fit.to_latex()
    assert r"\caption{5\%}\label{t}" in taylor_fit.to_latex(caption="5%", label="t")


def test_bad_arguments(taylor_fit):
    for fits, more, message in [
        ([], {}, "empty"),
        ([taylor_fit, 3], {}, r"\(2\) is a int"),
        ([taylor_fit], {"params": ["rho"]}, "params names 'rho'"),
        ([taylor_fit], {"label": "a}b"}, "label may have only"),
    ]:
        with pytest.raises(ValueError, match=message):
            pk.compare_fits(fits, **more)


def test_latex_spells_out_what_pdflatex_lacks_and_doubtful_errors_are_noted():
    y, model = np.sin(np.arange(60.0) ** 2), pk.models.VAR(["y"], 1)
    fit = model.fit(y, exog={"π\u0302ₜ₋₁": np.arange(60) == 9}, cov_type="sandwich")
    table = pk.compare_fits({"robust": fit}, caption="ϑ ≈ 𝛽⁴, ∆x\u0304")
    text = table.as_latex()
    assert text.isascii()
    assert r"\caption{$\vartheta$ $\approx$ $\beta$\textsuperscript{4}, $\Delta$$\bar{x}$}" in text
    assert r"$\hat{\pi}$\textsubscript{t}\textsubscript{$-$}\textsubscript{1}.y &" in text
    assert any(note.startswith("In robust: Few rows decide") for note in table.notes)
