"""Two other samplers of a posterior, on pykernel's batched likelihood, and Dynare's time for one draw."""

import numpy as np
from arviz_stats.base import array_stats
from dynare_numbers import run

from pykernel.bayes.evaluators import Local
from pykernel.bayes.target import Target
from pykernel.front.model import structure_of
from pykernel.front.posterior import joint_prior

# Dynare's own step, at its default tolerances, with and without its fast filter. The faster counts.
WALK = """
walk.posterior_sampling_method = 'random_walk_metropolis_hastings'; walk.bounds = bounds_;
walk.proposal_distribution = 'rand_multivariate_normal'; walk.n = numel(at);
jumps = [{jumps}]; walk.proposal_covariance_Cholesky_decomposition = chol(jumps(at, at));
x = points(1, :); height = -minus_loglike(x'); out.height = height; out.seconds = Inf; out.taken = 0;
for round = 1:{rounds}
  options_.fast_kalman_filter = mod(round, 2); started = cputime;
  for draw = 1:{draws}
    [x, height, taken] = posterior_sampler_iteration('dsge_likelihood', x, height, walk, dataset_, ...
        dataset_info, options_, M_, estim_params_, bayestopt_, bounds_, oo_);
    out.taken += taken / ({rounds} * {draws});
  end
  out.seconds = min(out.seconds, (cputime - started) / {draws});
end
"""


def least_ess(draws):
    """Of draws (draws, chains, k), by ArviZ's bulk estimator."""
    return array_stats.ess(draws, chain_axis=1, draw_axis=0, method="bulk").min()


def target_of(model, data):
    return Target(
        joint := joint_prior(structure_of(model), None, None),
        Local(model._problem(data, "exact", {}, None), len(joint.names)),
    )


def dime(target, chains, steps, thin=10):
    """Draws (steps / thin, chains, k) from the prior on. As its author advises, no coordinate has a bound."""
    import emcee
    from dime_sampler import DIMEMove

    start = target.start(chains, np.random.default_rng(0))[0].z
    sampler = emcee.EnsembleSampler(
        chains, target.dimension, lambda z: target.height(z, True), moves=DIMEMove(), vectorize=True
    )
    state = emcee.State(start, random_state=np.random.RandomState(0).get_state())
    sampler.run_mcmc(state, steps // thin, thin_by=thin)
    z = sampler.get_chain()
    return target.joint.decode(z.reshape(-1, target.dimension))[0].reshape(z.shape)


def height(target, theta):
    """The log posterior in the parameters' own units, in which Dynare walks."""
    found = target.joint.logpdf(theta)
    inside = np.isfinite(found)
    found[inside] += target.evaluator.values(theta[inside])
    return found


def inverse_hessian(target, mode, steps):
    moves = np.diag(steps)
    corners = [mode + a * moves[:, None] + b * moves for a, b in ((1, 1), (1, -1), (-1, -1))]
    up, across, down = (height(target, x.reshape(-1, len(mode))).reshape(moves.shape) for x in corners)
    return np.linalg.inv((across + across.T - up - down) / (4 * np.outer(steps, steps)))


def walk(target, starts, jumps, steps, rng, thin=10):
    """Random-walk Metropolis: draws (steps / thin, chains, k), and the share of the moves that were taken."""
    x, root, kept, taken = starts.copy(), np.linalg.cholesky(jumps), [], 0
    now = height(target, x)
    for step in range(steps):
        new = height(target, offered := x + rng.standard_normal(x.shape) @ root.T)
        moves = new - now > -rng.standard_exponential(len(x))
        x[moves], now[moves], taken = offered[moves], new[moves], taken + moves.mean()
        kept += [x.copy()] * (step % thin == 0)
    return np.array(kept), taken / steps


def tuned(target, starts, curvature, rng):
    """The multiple of the inverse Hessian at which about a quarter of the moves are taken."""
    scale = 2.38 / np.sqrt(len(curvature))
    for _ in range(4):
        scale *= np.exp(1.5 * (walk(target, starts, scale**2 * curvature, 40, rng)[1] - 0.25))
    return scale


def dynare_walk(path, model, data, mode, jumps):
    """From Dynare: `seconds` of CPU a draw, the share `taken`, and the log posterior `height` at the mode."""
    rows = "; ".join(" ".join(map(repr, row)) for row in jumps.tolist())
    script = WALK.format(jumps=rows, rounds=6, draws=40)
    return run(path, model, data, mode[None], options="", then=script)
