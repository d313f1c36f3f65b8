"""Hansen and Sargent (1981): the experiments of section 7, on exact simulated samples."""

import numpy as np
from matplotlib.figure import Figure

from ..._arrays import Array
from ...engine.observer import Observer
from ...front.model import structure_of
from ...models import FactorDemand
from ...montecarlo.plan import monte_carlo
from ..output import Report, cells
from .published import BASE, EXPERIMENTS, Experiment

REPLICATIONS = 200


def information_errors(model: FactorDemand, params: Array, T: int) -> Array:
    """Standard errors from the information matrix: T/2 times the spectral mean of tr(S⁻¹ S_i S⁻¹ S_j)."""
    steps = 1e-5 * np.diag(params)
    points = params + np.concatenate([0 * steps[:1], steps, -steps])
    S = Observer(structure_of(model)).checked_process(points).spectrum(2 * np.pi * np.arange(1024) / 1024)
    up, down = np.split(S[1:], 2)
    relative = np.linalg.solve(S[0], (up - down) / 2e-5)
    information = T / 2 * np.einsum("iwab,jwba->ij", relative, relative).real / S.shape[1]
    return params * np.sqrt(np.linalg.inv(information).diagonal())


def replicate(report: Report) -> None:
    report.text(
        "We do not have the paper's samples, so its estimates cannot be matched. Each table has them, our "
        f"fits to one new sample, and the 5%, 50% and 95% points of {REPLICATIONS} fits by its estimator, "
        "Whittle's. The paper calls its bands 95%. The line under them is 1.645 standard errors from the "
        "information matrix at its estimates, which shows them to be 90% bands."
    )
    draws = {experiment.name: _experiment(report, experiment) for experiment in EXPERIMENTS}
    report.text(
        "Experiments 1, 4 and 5 share their shocks, and differ only in the units of y: F1 and F2 scale, and "
        "the rest stay. So the bands of experiment 5 should be those of experiment 1 in the new units, which "
        "the printed .0019 for F1 and .028 for psi1 are not. In the overidentified experiment the paper "
        "prints ψ¹(D) = 2.83. That noise cannot be forecast and would not move y, so we read it as 2.83 D."
    )
    report.heading("Figure")
    report.figure("hansen_sargent_table1", _spread(draws))


def _experiment(report: Report, experiment: Experiment) -> Array:
    model, (name, truth, T, printed, bands) = experiment.model, experiment
    title = f"Table 1, experiment {name}" if name.isdigit() else f"The {name} experiment"
    report.heading(f"{title}: T = {T}")
    rows = {
        "truth": np.array(truth),
        "paper": np.array(printed),
        "  its band": np.array(bands),
        "  1.645 s.e. there": 1.645 * information_errors(model, np.array(printed), T),
    }
    study = monte_carlo(model, truth, T, REPLICATIONS, method="whittle", progress=False)
    sample, remarks = study.sample(0), []
    for method in ("Whittle", "exact"):
        fit = model.fit(sample, method.lower())
        rows[f"ours, {method}"] = fit.params.to_numpy()
        rows[f"  1.645 s.e., {method}"] = 1.645 * fit.bse.to_numpy()
        if note := fit.optima["note"][0]:
            remarks.append(f"Our {method} fit ends with the note: {note}.")
    draws = study.params.to_numpy()[study.converged.to_numpy()]
    rows |= {f"{q}% of {len(draws)} fits": np.percentile(draws, q, axis=0) for q in (5, 50, 95)}
    body = [[label, *cells(values, "{:.3g}")] for label, values in rows.items()]
    report.table([["", *model.param_names], *body])
    if remarks := remarks + study.notes:
        report.text(" ".join(remarks))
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
