"""Hansen and Sargent (1981): the experiments of section 7, on exact simulated samples."""

import math

import numpy as np
from matplotlib.figure import Figure

from ..._arrays import Array, Mask
from ...engine.observer import Observer
from ...front.model import structure_of
from ...models import FactorDemand
from ...montecarlo.plan import monte_carlo
from ..output import Report, cells
from ..remarks import RIDGE, estimates, joined, legend
from .published import BASE, EXPERIMENTS, Experiment

REPLICATIONS = 200
WIDTH = 1.645  # of a band, in standard errors on each side
FORM = "{:.3g}"


def information_errors(model: FactorDemand, params: Array, T: int) -> Array:
    """Standard errors from the information matrix: T/2 times the spectral mean of tr(S⁻¹ S_i S⁻¹ S_j)."""
    steps = 1e-5 * np.diag(params)
    points = params + np.concatenate([0 * steps[:1], steps, -steps])
    S = Observer(structure_of(model)).checked_process(points).spectrum(2 * np.pi * np.arange(1024) / 1024)
    up, down = np.split(S[1:], 2)
    relative = np.linalg.solve(S[0], (up - down) / 2e-5)
    information = T / 2 * np.einsum("iwab,jwba->ij", relative, relative).real / S.shape[1]
    return params * np.sqrt(np.linalg.inv(information).diagonal())


def _errors(experiment: Experiment) -> Array:
    return information_errors(experiment.model, np.array(experiment.estimates), experiment.T)


def replicate(report: Report) -> None:
    widths = {experiment.name: experiment.bands / _errors(experiment) for experiment in EXPERIMENTS}
    width = float(np.median(np.concatenate(list(widths.values()))))
    report.text(
        "We do not have the paper's samples, so its estimates cannot be matched. Each table has them, our "
        f"fits to one new sample, and the 5%, 50% and 95% points of {REPLICATIONS} fits by its estimator, "
        f"Whittle's. The paper calls its bands 95%. At the median they are {width:.2f} standard errors from "
        f"the information matrix at its estimates, which makes them {math.erf(width / math.sqrt(2)):.0%} "
        f"bands. To compare with them, ours are {WIDTH} standard errors."
    )
    draws = {experiment.name: _experiment(report, experiment) for experiment in EXPERIMENTS}
    report.text(
        "Experiments 1, 4 and 5 share their shocks, and differ only in the units of y: F1 and F2 scale, and "
        "the rest stay. Their percentiles can differ a little, since a search may stop anywhere on a ridge. "
        "In the overidentified experiment the paper prints ψ¹(D) = 2.83. That noise cannot be forecast and "
        "would not move y, so we read it as 2.83 D."
    )
    report.heading("Figure")
    report.figure("hansen_sargent_table1", _spread(draws))


def percentiles(values: Array, arbitrary: Mask, percent: float) -> list[str]:
    """Of each column. One that falls on an estimate which is only where a search stopped is marked."""
    at = np.argsort(values, axis=0)[round(percent / 100 * (len(values) - 1))], np.arange(values.shape[1])
    return [
        RIDGE if marked else text for text, marked in zip(cells(values[at], FORM), arbitrary[at], strict=True)
    ]


def _experiment(report: Report, experiment: Experiment) -> Array:
    model, (name, truth, T, printed, bands) = experiment.model, experiment
    title = f"Table 1, experiment {name}" if name.isdigit() else f"The {name} experiment"
    report.heading(f"{title}: T = {T}")
    names, expected = np.array(model.param_names), WIDTH * _errors(experiment)
    given = {"truth": truth, "paper": printed, "  its band": bands, f"  {WIDTH} s.e. there": expected}
    rows, remarks = [[label, *cells(values, FORM)] for label, values in given.items()], []
    if len(wrong := names[np.abs(np.log(bands / expected)) > math.log(1.25)]):
        remarks.append(f"The printed band does not follow from the information matrix for {joined(wrong)}.")
    study = monte_carlo(model, truth, T, REPLICATIONS, method="whittle", progress=False)
    for method in ("Whittle", "exact"):
        fit = model.fit(study.sample(0), method.lower())
        rows.append([f"ours, {method}", *estimates(fit, FORM).values()])
        rows.append([f"  {WIDTH} s.e.", *cells(WIDTH * fit.bse, FORM)])
        if len(missed := names[np.abs(fit.params - np.array(truth)) > WIDTH * fit.bse]):
            remarks.append(f"Our {method} band misses the truth for {joined(missed)}.")
        remarks.append(f"Our {method} fit has not converged." * (not fit.converged))
    kept, flat = study.converged.to_numpy(), study.table["flat"].to_numpy(bool)
    draws, arbitrary = study.params.to_numpy()[kept], (study.bse.isna().to_numpy() & flat[:, None])[kept]
    rows += [[f"{q}% of {len(draws)} fits", *percentiles(draws, arbitrary, q)] for q in (5, 50, 95)]
    report.table([["", *names], *rows])
    report.text(
        *remarks,
        f"Of the {len(kept)} fits, {(~kept).sum()} failed, and the percentiles are of the rest."
        * (not kept.all()),
        f"{flat[kept].sum()} of the fits ended on a ridge, where an estimate is arbitrary or infinite."
        * bool(flat[kept].any()),
        f'A percentile that falls among those is marked "{RIDGE}".' * any(RIDGE in row for row in rows[-3:]),
        legend(rows[:-3]),
    )
    return draws


def _spread(draws: dict[str, Array]) -> Figure:
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    chosen = EXPERIMENTS[:3]
    for k, (ax, name) in enumerate(zip(figure.subplots(1, 5), chosen[0].model.param_names, strict=True)):
        labels = [str(experiment.T) for experiment in chosen]
        ax.boxplot([draws[e.name][:, k] for e in chosen], whis=(5, 95), showfliers=False, tick_labels=labels)
        ax.plot([1, 2, 3], [e.estimates[k] for e in chosen], "o", color="C3", label="the paper's estimate")
        ax.axhline(BASE[k], color="C0", linestyle="--", linewidth=1, label="truth")
        ax.set(title=name, xlabel="T", ylim=(0, 4 * BASE[k]))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(
        "Whittle estimates in experiments 1 to 3: quartiles, and 5% and 95% points, some off the scale"
    )
    return figure
