import contextlib
import dataclasses
import io
import re

import pytest
from references.taylor_maxima import PLAIN

import pykernel as pk
from pykernel.command import main
from pykernel.replications.output import Report
from pykernel.replications.taylor import probabilities


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(["replicate", "taylor", "--figures", str(folder)]) == 0
    return out.getvalue(), folder


@pytest.fixture(scope="module")
def clocks():
    data = pk.datasets.us_annual()
    return pk.timing_posterior(pk.models.Taylor(), data, [1, 4], probabilities.BASE, n=[3], ess=100)


@pytest.mark.long
def test_the_main_job(job):
    out, folder = job
    table = out[out.index("Table 5.") : out.index("Table 6.")]
    rows = [line.split() for line in table.splitlines() if re.match(r"\d+ +-", line)]
    assert [float(row[3]) for row in rows[:10]] == pytest.approx(PLAIN[3][:10], abs=1e-3)
    assert re.findall(r"-[\d.]+(?=\*)", table) == ["-58.5396", "-52.4917", "-52.0991"]
    assert "really -71.27" in " ".join(table.split())
    assert re.search(r"ours .* -45.3236\n", out)
    assert re.search(r"higher .* 1.0000 \(bound\) .* -44.2594\n", out)
    assert "The best fit has n = 3 and N = 1" in out
    for name in [*(f"figure{number}" for number in range(2, 7)), "posterior"]:
        assert (folder / f"taylor_{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_the_main_job_ends_with_the_posterior(job):
    ending = job[0][job[0].index("The posterior probability") :]
    assert ending.rstrip().endswith("taylor_posterior.png")

    def row(label):
        return [float(x) for x in re.search(rf"\n{re.escape(label)} +(.*)", ending)[1].split()[:4]]

    # From the plain mean of the likelihood over draws of the prior: 150,000 at n = 3, and 20,000 elsewhere.
    assert row("as above") == pytest.approx([0.018, 0.134, 0.330, 0.518], abs=0.03)
    tilted = [p / N for p, N in zip(row("as above"), probabilities.CLOCKS, strict=True)]
    assert row("odds in proportion to 1/N") == pytest.approx([p / sum(tilted) for p in tilted], abs=0.005)
    text = " ".join(ending.split())
    assert "The most probable n is 3" in text and "The most probable N is 12" in text
    assert "With it, the most probable N is 1," in text and "turns on whether" in text
    assert "too few" not in text and "not converged" not in text


@pytest.mark.long
def test_reweighting_gives_the_evidence_of_a_run_under_the_other_prior(clocks):
    base, others = probabilities.BASE, probabilities.OTHER_PRIORS
    other = base | others["gamma 0.6 (0.6)"] | others["deviations 2 (1.5)"]
    post = clocks.posteriors[3, 4]
    found = probabilities.reweighted(post, base, other)
    direct = pk.timing_posterior(post.model, pk.datasets.us_annual(), [4], other, 1, ess=100).best
    error = found.log_marginal_likelihood_se + direct.log_marginal_likelihood_se
    assert found.log_marginal_likelihood == pytest.approx(direct.log_marginal_likelihood, abs=4 * error)
    assert abs(found.log_marginal_likelihood - post.log_marginal_likelihood) > 8 * error
    assert found.ess < post.ess.min()
    same = post.log_marginal_likelihood, post.log_marginal_likelihood_se, post.ess.min()
    assert probabilities.reweighted(post, base, base) == pytest.approx(same)


@pytest.mark.long
def test_a_prior_that_keeps_too_few_draws_is_withheld(clocks, monkeypatch, tmp_path):
    monkeypatch.setattr(probabilities, "OTHER_PRIORS", {"far": {"beta": pk.priors.beta(0.9, 0.01)}})
    monkeypatch.setattr(probabilities, "OTHER_ODDS", {})
    report = Report("", tmp_path, quiet=True)
    probabilities.sensitivity(report, clocks)
    (rows,) = (part["table"] for part in report.parts if "table" in part)
    assert rows[2][:3] == ["far", "too few", ""]
    assert not any("Changing" in part.get("text", "") for part in report.parts)


@pytest.mark.long
def test_clocks_that_are_level_within_their_errors_both_lead(clocks):
    assert probabilities.leaders(clocks) == [4]
    runs = {
        cell: probabilities.Reweighted(-100 + 0.001 * at, 0.01, 100)
        for at, cell in enumerate(clocks.posteriors)
    }
    assert probabilities.leaders(dataclasses.replace(clocks, posteriors=runs)) == [1, 4]


def test_a_folder_that_cannot_be_made_is_one_line_of_error(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["replicate", "taylor", "--figures", str(tmp_path / "taken")]) == 1
    assert re.fullmatch(r"pykernel: error: .*taken.*\n", capsys.readouterr().err)
