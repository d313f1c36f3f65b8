"""A small model with hidden variables, and its dense form."""

import numpy as np

import pykernel as pk
from pykernel.front.model import structure_of
from references.conditioning import Ticks

KEYNESIAN = """
x = x(+1) - (i - pi(+1)) + d
pi = 0.99*pi(+1) + kappa*x + u
i = 0.7*i(-1) + 0.3*(1.5*pi + 0.5*x) + em
d = 0.9*d(-1) + ed
u = 0.5*u(-1) + eu
real = i - pi(+1)
"""


def keynesian(extra="", **options):
    parameters = [pk.Parameter("kappa", 0, start=0.1)]
    return pk.models.Equations(KEYNESIAN + extra, ["i", "pi"], parameters, ["em", "ed", "eu"], **options)


def dense_of(model, rules, N, rows, noise=(0, 0)):
    variables = structure_of(model).variables
    system = variables.process(model.calibration.to_numpy()[None]).alone()
    return Ticks(
        system, rules, N, rows, np.array(noise), [variables.names.index(name) for name in model.series]
    )
