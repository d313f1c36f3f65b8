"""A well-behaved point of every kind of model: (model, parameters, rows)."""

from pathlib import Path

import numpy as np

from pykernel import models

KEYNESIAN = models.from_mod(Path(__file__).parents[2] / "examples/mod/keynesian.mod")
DEMAND = [0.5, 1, 2, 2.83, 2]

POINTS = {
    "Taylor": (models.Taylor(3, 4), [0.2736, 0.0128, 21.17, 59.31, 14.87], 23),
    "FactorDemand": (models.FactorDemand(), DEMAND, 200),
    "LaborDemand": (
        models.LaborDemand(),
        [0.1, 30, 5, 0.6, 0.2, 0.8, 0.05, 0.02, -0.03, 0.1, 0.3, 0.01, 0.05, 0.005, 0.01],
        104,
    ),
    "PredeterminedWage": (
        models.PredeterminedWage(),
        [2, 1, -0.5, 1, 2, 0.8, 0.6, 0.5, 0.3, -0.2, 1, 1, 1, 0.2, 0.1, -0.3],
        108,
    ),
    "DemandSupply": (
        models.DemandSupply(2),
        [0.8559, 0.5570, 2.7966, 0.2501, 1.289, 0.002515, 0.002264, 0.011677, 0.047338],
        139,
    ),
    "VARMA": (models.VARMA(2), [0.5, 0.1, 0.2, 0.4, 0.4, -0.1, 0.1, 0.3, 1, 1.5, 0.3, 1, -1], 100),
    "VAR with a trend": (
        models.VAR(2, trend="ct", seasonal=2),
        [0.5, 0.1, 0.2, 0.4, 1, 1.5, 0.3, 1, 0.1, 1, 0, 0, 2],
        60,
    ),
    "averaged": (models.FactorDemand(sampling=["average", "point"], trend="c"), [*DEMAND, 1, 2], 100),
    "irregular": (models.FactorDemand(times=np.cumsum(0.2 + np.arange(80) % 3 / 2)), DEMAND, 80),
    "Cagan": (models.Cagan(), [-1.5, 0.4, 0.8, 1, 1], 150),
    "a .mod file": (KEYNESIAN, KEYNESIAN.calibration.to_numpy(), 120),
}
