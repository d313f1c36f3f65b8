"""Timing by the best of several rounds."""

import time

SHORTEST_ROUND = 0.01  # seconds


class Timer:
    """The best time of one call, over rounds that are long enough for the clock."""

    def __init__(self, function):
        self.function, self.calls, self.best = function, 1, float("inf")
        self.round()
        if self.best < SHORTEST_ROUND:
            self.round()
            self.calls = 1 + int(SHORTEST_ROUND / self.best)

    def round(self):
        start = time.perf_counter()
        for _ in range(self.calls):
            self.function()
        self.best = min(self.best, (time.perf_counter() - start) / self.calls)


def best(function, rounds=2):
    timer = Timer(function)
    for _ in range(rounds - 1):
        timer.round()
    return timer.best
