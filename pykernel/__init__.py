"""Solves and estimates linear rational-expectations models. docs/api.md lists what is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _version, models, process
from .criteria.functions import loglike, toeplitz_loglike
from .criteria.hac import hac
from .engine.hidden import hidden
from .front.continuous_model import ContinuousModel
from .front.model import Model
from .optimize.domains import Covariance, Deviation, Parameter
from .sampling.observe import sample
from .sampling.rules import Sampling

if TYPE_CHECKING:
    from . import datasets, priors
    from .data.prepare import aggregate, detrend
    from .data.read import read
    from .front.aliasing import check_aliasing
    from .front.fit_table import compare_fits
    from .front.gmm import gmm
    from .front.model_odds import compare_posteriors
    from .front.results import Results
    from .front.timing_posterior import timing_posterior
    from .front.timing_profile import timing_profile
    from .inference.unit_roots import unit_root_tests
    from .loading.saved_fit import load
    from .montecarlo.bootstrap import bootstrap
    from .montecarlo.plan import monte_carlo

__version__ = _version.VERSION
__all__ = [
    "ContinuousModel",
    "Covariance",
    "Deviation",
    "Model",
    "Parameter",
    "Results",
    "Sampling",
    "aggregate",
    "bootstrap",
    "check_aliasing",
    "compare_fits",
    "compare_posteriors",
    "datasets",
    "detrend",
    "gmm",
    "hac",
    "hidden",
    "load",
    "loglike",
    "models",
    "monte_carlo",
    "priors",
    "process",
    "read",
    "sample",
    "timing_posterior",
    "timing_profile",
    "toeplitz_loglike",
    "unit_root_tests",
]

# These load on first use. Most need pandas or SciPy, which take most of a second.
_LAZY = {
    "Results": ".front.results",
    "aggregate": ".data.prepare",
    "bootstrap": ".montecarlo.bootstrap",
    "check_aliasing": ".front.aliasing",
    "compare_fits": ".front.fit_table",
    "compare_posteriors": ".front.model_odds",
    "detrend": ".data.prepare",
    "gmm": ".front.gmm",
    "load": ".loading.saved_fit",
    "monte_carlo": ".montecarlo.plan",
    "read": ".data.read",
    "timing_posterior": ".front.timing_posterior",
    "timing_profile": ".front.timing_profile",
    "unit_root_tests": ".inference.unit_roots",
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "priors"):
        return import_module(f".{name}", __name__)
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
