"""Table 1 of Hansen and Sargent (1981), and their overidentified experiment."""

from typing import NamedTuple

from ...models import FactorDemand


class Experiment(NamedTuple):
    """The truth and the sample length, then the paper's estimates and the half-widths of its bands."""

    name: str
    truth: tuple[float, ...]
    T: int
    estimates: tuple[float, ...]
    bands: tuple[float, ...]

    @property
    def model(self) -> FactorDemand:
        return FactorDemand(order=len(self.truth) - 4)


BASE = (0.5, 1, 2, 2.83, 2)
EXPERIMENTS = (
    Experiment("1", BASE, 120, (0.44, 0.43, 1.83, 1.35, 1.72), (0.63, 0.60, 0.93, 1.85, 0.43)),
    Experiment("2", BASE, 400, (0.49, 0.72, 1.94, 2.09, 2.06), (0.52, 0.68, 0.56, 1.97, 0.30)),
    Experiment("3", BASE, 1600, (0.38, 0.97, 2.00, 2.75, 1.96), (0.27, 0.62, 0.30, 1.75, 0.15)),
    Experiment(
        "4", (0.25, 0.5, 2, 2.83, 2), 120, (0.22, 0.21, 1.83, 1.35, 1.72), (0.31, 0.30, 0.93, 1.85, 0.43)
    ),
    Experiment(
        "5",
        (0.0025, 0.005, 2, 2.83, 2),
        120,
        (0.0022, 0.0021, 1.83, 1.35, 1.72),
        (0.0019, 0.0032, 0.86, 0.028, 0.41),
    ),
    Experiment(
        "6", (0.5, 1, 0.1, 2.83, 2), 120, (0.67, 0.53, 0.14, 1.76, 1.95), (0.23, 0.35, 0.09, 0.95, 0.22)
    ),
    Experiment(
        "overidentified",
        (0.5, 1, 3, 3.5, 2.83, 2),
        120,
        (0.41, 0.41, 2.32, 2.12, 1.30, 1.23),
        (0.49, 0.49, 0.73, 1.01, 1.47, 0.42),
    ),
)
