"""`estimation`: maximum likelihood, a posterior's mode, or its draws; and what follows from them."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import listed
from ..._kernels import threads
from ...analysis.second_moments import MAX_LAGS
from ...dynare.estimated import PRIORS_UNUSED
from ...front.model import structure_of
from .points import posterior_mode, prior_means
from .projecting import level, show_forecast
from .session import Step
from .simulating import MAX_STEPS, cycle_filter, show_horizons, show_responses
from .smoothing import show_paths

MH_REPLIC = 20_000  # Dynare's default
MAX_DENSITIES = 48
NO_SEARCH = (
    "With mode_compute=0 there is no search, so the values are those of the start or of the mode_file."
)


def _maximum(step: Step, search: bool) -> dict[str, pd.Series]:
    model, data, out = step.observed, step.data, step.out
    if not search:
        point = model.first_values
        out.facts["loglike"] = loglike = model.loglike(point, data)
        out.say(f"{NO_SEARCH} The log-likelihood is {loglike:.6f}.")
        out.table("Estimates", point.to_frame("value"))
        return {"mle_mode": point}
    fit = model.fit(data, rng=step.session.seed)
    out.summary(fit.summary())
    out.tables["Estimates"] = pd.DataFrame({"estimate": fit.params, "std err": fit.bse})
    out.facts |= {"loglike": fit.llf, "converged": fit.converged}
    step.tell(fit.notes)
    return {"mle_mode": fit.params}


def _mode(step: Step, search: bool) -> dict[str, pd.Series]:
    model, data, out = step.observed, step.data, step.out
    with threads.alone(None):
        mode = posterior_mode(model, data, search, step.session.seed)
    point, loglike = pd.Series(mode.theta, model.param_names), model.loglike(mode.theta, data)
    if not search:
        out.say(NO_SEARCH)
    columns = {"prior mean": prior_means(step), "prior sd": model.priors["sd"], "mode": point}
    out.table("Posterior mode", pd.DataFrame(columns, point.index).assign(sd=mode.deviations))
    out.facts |= {"loglike": loglike, "log_posterior": mode.height, "laplace": mode.laplace}
    out.say(f"The log-likelihood is {loglike:.6f}, and with the log prior it is {mode.height:.6f}.")
    if math.isnan(mode.laplace):
        out.note(
            "The posterior has no plain peak at these values: it still rises, is flat, or ends at an edge. "
            "So there are no standard deviations, and no Laplace approximation. Its draws need neither."
        )
    else:
        out.say(f"The log marginal likelihood, by Laplace's approximation, is {mode.laplace:.4f}.")
    return {"posterior_mode": point}


def _draws(step: Step) -> tuple[dict[str, pd.Series], Any]:
    session, out, inside = step.session, step.out, level(step, "mh_conf_sig")
    out.say(
        "The sampler is not Dynare's. It needs no mode and no earlier draws, and in place of mh_replic it "
        f"runs until each parameter has {session.flags.ess:,} effective draws (--ess). "
        "Intervals have equal tails."
    )
    post = step.observed.posterior(step.data, rng=session.seed, ess=session.flags.ess)
    out.summary(post.summary(1 - inside))
    draws, evidence = post.params, ("log_marginal_likelihood", "log_marginal_likelihood_se", "converged")
    columns = {"mean": draws.mean(), "sd": draws.std(), **post.conf_int(1 - inside), "mode": post.mode}
    out.tables["Posterior"] = pd.DataFrame(columns)
    out.facts |= {name: getattr(post, name) for name in evidence}
    out.figure("Priors and posteriors", post, step.drawn(list(draws), MAX_DENSITIES), levels=inside)
    step.tell(post.notes)
    out.say("As in Dynare, the commands that follow take the posterior mean.")
    points = {"posterior_mean": draws.mean(), "posterior_median": draws.median(), "posterior_mode": post.mode}
    space = structure_of(step.observed).space
    inside_bounds = {name: point.clip(space.low, space.high) for name, point in points.items()}
    if beyond := [x for x in draws if any(inside_bounds[at][x] != points[at][x] for at in points)]:
        step.tell(
            [
                f"The posterior's mean, median or mode of {listed(beyond)} is beyond the file's bounds. "
                "Unlike Dynare, what follows takes the nearest bound. Widen the bounds to avoid that."
            ]
        )
    return inside_bounds, post


def _central(found: Any) -> pd.DataFrame:
    return getattr(found, "predicted_mean", found)


def _moments(step: Step, view: Any) -> None:
    out, names, (keywords, words) = step.out, step.variables, cycle_filter(step)
    moments = view.model_moments(step.settings.whole("ar", 5, 0, MAX_LAGS), variables=names, **keywords)
    out.table(f"Standard deviations and autocorrelations{words}", _central(moments))
    if not isinstance(moments, pd.DataFrame):
        out.table("Their posterior standard deviations", moments.se_mean)
    if not step.hidden("corr"):
        out.table(f"Correlations{words}", _central(view.model_correlations(variables=names, **keywords)))
    if not step.hidden("decomposition"):
        row = _central(view.variance_decomposition(np.inf, variables=names, **keywords)).iloc[0]
        out.table(
            f"Variance decomposition in percent{words}", pd.DataFrame({x: 100 * row[x] for x in names}).T
        )
        show_horizons(
            step, lambda steps: _central(view.variance_decomposition(steps, variables=names)), names
        )


def estimation(step: Step) -> None:
    session, settings, file, out, names = step.session, step.settings, step.file, step.out, step.variables
    search = settings.word("mode_compute") != "0"
    sampled = bool(settings.whole("mh_replic", MH_REPLIC)) or settings.flag("load_mh_file")
    steps, ahead = settings.whole("irf", 40, 0, MAX_STEPS), settings.whole("forecast", 0, 0, MAX_STEPS)
    file.take_mode()
    model, data, post = step.observed, step.data, None
    if not file.estimates:
        out.say("The file has no estimated_params, so nothing is estimated.")
        points = {}
    elif not any(estimate.prior for estimate in file.estimates.values()):
        points = _maximum(step, search)
    elif sampled and not session.flags.mode_only:
        points, post = _draws(step)
    else:
        points = _mode(step, search)
        if sampled:
            out.omit("the posterior's draws, since --mode-only was given")
    if step.own.flag("plot_priors") and post is None:
        out.omit("plot_priors, since the priors are drawn only beside a posterior's draws")
    if file.estimates:
        step.tell(note for note in model.notes if note != PRIORS_UNUSED)
    point = next(iter(points.values()), model.calibration)
    session.points, session.estimates[step.at] = points, point.to_dict() if points else {}
    session.smoothed, session.searched = model.at(point, data), search or post is not None
    view = session.smoothed if post is None else post

    if settings.flag("bayesian_irf") and steps:
        with out.part("the responses"):
            show_responses(step, view.impulse_responses(steps - 1, True, variables=names), names)
    if settings.flag("moments_varendo"):
        with out.part("the moments"):
            _moments(step, view)
    show_paths(step, view, point, settings.flag("smoother"))
    if ahead:
        with out.part("the forecast"):
            show_forecast(step, view.forecast(ahead, variables=step.listed or None))
