"""A model with no parameters, for asking a model's questions of a given process."""

import pykernel as pk
from pykernel.process.continuous import Continuous


def model_of(given, **options):
    class Given(pk.ContinuousModel if isinstance(given, Continuous) else pk.Model):
        series, parameters = [f"y{i}" for i in range(given.nseries)], ()

        def process(self, p):
            return given

    return Given(**options)
