"""Whether the probabilities of `timing_posterior` come true as often as they say.

    python bench/clock_calibration.py FOLDER [--sampled COUNT]

Each sample has a clock and parameters that are drawn from the prior, and 23 annual rows of Taylor's model.
The first COUNT samples go to `timing_posterior`. All of them also get their probabilities by a route that
shares only the autocovariances with it: the mean of a dense Gaussian likelihood over draws of the prior.
Where that mean is imprecise and yet sure of a clock, the first few samples go to `timing_posterior` too.
The folder keeps what is done, so the same command resumes a run, and with `--sampled 0` it only reports.
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, special

import pykernel as pk
from pykernel.engine.likelihood_search import LikelihoodSearch
from pykernel.engine.problem import Problem
from pykernel.engine.starts import default_starts
from pykernel.front.model import structure_of

CLOCKS, LENGTH, ROWS = (1, 2, 4, 12), 3, 23
SAMPLES, PRIOR_DRAWS, CHUNK = 1000, 60_000, 1000
ESS = 100  # as in `pykernel replicate taylor`
MODELS = [pk.models.Taylor(LENGTH, N) for N in CLOCKS]
BINS = [0, 0.05, 0.2, 0.3, 0.4, 0.6, 1]
LEVELS = 0.5, 0.8, 0.95
PRECISE = 0.25  # the error of a log evidence, beyond which the plain mean rests on under 16 effective draws
SURE, RECHECKED = 0.6, 20


def prior_draws(count, N, rng):
    """`pk.priors.taylor()` on the clock N, written out so that the study tests its conversion too."""
    first, second = np.sqrt(N) * rng.gamma(16 / 9, 9 / 4, (2, count))
    covariance = first * second * rng.uniform(-1, 1, count)
    return np.column_stack(
        [rng.beta(2, 3, count), rng.exponential(0.3, count), first**2, second**2, covariance]
    )


def samples():
    """Each one's place in CLOCKS, and its data."""
    rng = np.random.default_rng(0)
    truth = rng.integers(len(CLOCKS), size=SAMPLES)
    data = [MODELS[at].simulate(prior_draws(1, CLOCKS[at], rng)[0], ROWS, rng) for at in truth]
    return truth, np.array(data)


def plain_evidence(model, data, draws=PRIOR_DRAWS):
    """(2, samples): the log of the likelihood's mean over the prior, and its standard error."""
    rng, y = np.random.default_rng([1, model.N]), data.reshape(len(data), -1)
    i, j = np.tril_indices(y.shape[1])
    products = (y[:, i] * y[:, j] * np.where(i == j, 0.5, 1)).T
    sums = np.full((2, len(y)), -np.inf)
    for _ in range(draws // CHUNK):
        acov = model.autocov(prior_draws(CHUNK, model.N, rng), ROWS - 1)
        matrices, constants = np.zeros((CHUNK, y.shape[1], y.shape[1])), np.empty(CHUNK)
        matrices[:, i, j] = acov[:, i // 2 - j // 2, i % 2, j % 2]
        for at, matrix in enumerate(matrices):
            root = linalg.cholesky(matrix, lower=True, check_finite=False)
            constants[at] = -np.log(root.diagonal()).sum() - ROWS * np.log(2 * np.pi)
            matrices[at] = linalg.lapack.dpotri(root, lower=True)[0]
        heights = constants[:, None] - matrices[:, i, j] @ products
        top = heights.max(axis=0)
        weights = np.exp(np.maximum(heights - top, -300))
        sums = np.logaddexp(sums, [top + np.log(weights.sum(0)), 2 * top + np.log((weights**2).sum(0))])
    return np.array([sums[0] - np.log(draws), np.sqrt(np.exp(sums[1] - 2 * sums[0]) - 1 / draws)])


def maxima(model, data):
    """The search of `fit`, for all the samples in one batch."""
    structure = structure_of(model)
    with np.errstate(all="ignore"):
        problem = Problem(structure, structure.panel(data), "exact", {})
        heights = LikelihoodSearch(problem, *default_starts(problem), {}).climb(200).value
    return heights.reshape(len(data), -1).max(axis=1)


def sampled_evidence(sample, seed):
    """(4, clocks): the log evidence, its standard error, the probability, and whether the run converged."""
    found = pk.timing_posterior(
        MODELS[0], sample, CLOCKS, pk.priors.taylor(), seed, ess=ESS, threads=1, progress=False
    )
    columns = ["log_marginal_likelihood", "log_marginal_likelihood_se", "probability", "converged"]
    return found.table[columns].to_numpy(float).T


def kept(path, compute, *arguments):
    if not path.exists():
        np.save(part := path.with_name("unfinished.npy"), compute(*arguments))
        part.replace(path)
    return np.load(path)


def mean(values, form=".3f"):
    return f"{np.mean(values):{form}} ({np.std(values, ddof=1) / np.sqrt(len(values)):{form}})"


def frequency(stated, happened, chosen):
    """Of the chosen clocks. The error is that of calibrated probabilities, with one true clock a sample."""
    if not (count := chosen.sum()):
        return ""
    each = (stated * chosen).sum(axis=1)
    error = np.sqrt((each * (1 - each)).sum()) / count
    return f"{stated[chosen].mean():.3f}, {happened[chosen].mean():.3f} ({error:.3f}) of {count}"


def scores(stated, truth, heights):
    happened, rows = np.eye(len(CLOCKS), dtype=bool)[truth], {}
    for low, high in pairwise(BINS):
        chosen = (stated > low) & (stated <= high)
        rows[f"from {low} to {high}: stated, true"] = frequency(stated, happened, chosen)
    above = (stated[:, None] * (stated[:, None] > stated[:, :, None])).sum(axis=2)
    for level in LEVELS:
        inside = above < level  # the fewest clocks that hold so much, which is mostly more
        mass, covered = (stated * inside).sum(axis=1), (happened & inside).any(axis=1)
        error = np.sqrt((mass * (1 - mass)).clip(0).sum()) / len(mass)
        rows[f"{level:.0%} set: stated, covered"] = f"{mass.mean():.3f}, {covered.mean():.3f} ({error:.3f})"
    probable, likely = stated.argmax(axis=1) == truth, heights.argmax(axis=1) == truth
    return rows | {
        "log score less the prior's": mean(np.log(stated[happened] * len(CLOCKS))),
        "  that score, as expected": mean(special.xlogy(stated, stated * len(CLOCKS)).sum(axis=1)),
        "the most probable is true": mean(probable),
        "  that share, as expected": mean(stated.max(axis=1)),
        "the highest likelihood is true": mean(likely),
        "  the difference": mean(probable.astype(float) - likely),
    }


def agreement(sampled, plain):
    """Both are (samples, ..., clocks)."""
    gaps = sampled[:, 0] - plain[:, 0]
    ratios = gaps / np.hypot(sampled[:, 1], plain[:, 1])
    moves = np.abs(sampled[:, 2] - special.softmax(plain[:, 0], axis=1))
    print(
        f"On the {len(gaps)} samples where the plain mean is precise, the median error of a log evidence is "
        f"{np.median(sampled[:, 1]):.3f} from the sampler, and {np.median(plain[:, 1]):.3f} from the plain "
        f"mean.\nThe two differ by {mean(gaps.ravel())} on average, and by "
        f"{np.sqrt(np.mean(ratios**2)):.2f} of their errors in root mean square, at most "
        f"{np.abs(ratios).max():.1f}.\nProbabilities differ by {moves.mean():.3f} on average, and at most by "
        f"{moves.max():.3f}."
    )


def recheck(folder, data, truth, stated, precise):
    """Whether the plain mean's noise is what makes it too sure. Then the sampler states less."""
    doubtful = np.flatnonzero(~precise & (stated.max(axis=1) > SURE))
    chosen, favourite = doubtful[:RECHECKED], stated.argmax(axis=1)
    plain = stated[chosen, favourite[chosen]]
    again = [kept(folder / f"sampled{i}.npy", sampled_evidence, data[i], i)[2, favourite[i]] for i in chosen]
    print(
        f"In {len(doubtful)} samples the imprecise plain mean gives a clock over {SURE}. In the first "
        f"{len(chosen)} it states {plain.mean():.3f}, and timing_posterior {np.mean(again):.3f}, less by "
        f"{mean(plain - again)}. That clock is true in {mean((favourite == truth)[chosen])} of them."
    )


def main(folder, count):
    folder.mkdir(exist_ok=True)
    truth, data = samples()
    plain = np.stack([kept(folder / f"plain{m.N}.npy", plain_evidence, m, data).T for m in MODELS], axis=-1)
    heights = np.column_stack([kept(folder / f"maxima{m.N}.npy", maxima, m, data) for m in MODELS])
    while (folder / f"sampled{count}.npy").exists():
        count += 1
    sampled = np.array([kept(folder / f"sampled{i}.npy", sampled_evidence, data[i], i) for i in range(count)])
    stated, precise = special.softmax(plain[:, 0], axis=1), plain[:, 1].max(axis=1) < PRECISE
    columns = {}
    if count > 1:
        columns[f"timing_posterior, {count} samples"] = scores(sampled[:, 2], truth[:count], heights[:count])
        print(f"{sampled[:, 3].sum():.0f} of {sampled[:, 3].size} runs of the sampler converged.")
        agreement(sampled[precise[:count]], plain[:count][precise[:count]])
        recheck(folder, data, truth, stated, precise)
    # Right probabilities stay calibrated among samples that are chosen by their data alone.
    for name, chosen in ("in all", np.full(SAMPLES, True)), ("precise", precise), ("imprecise", ~precise):
        columns[f"plain mean, {chosen.sum()} {name}"] = scores(stated[chosen], truth[chosen], heights[chosen])
    print(pd.DataFrame(columns).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sampled", type=int, default=80, choices=range(SAMPLES + 1), metavar="COUNT")
    options = parser.parse_args()
    main(options.folder, options.sampled)
