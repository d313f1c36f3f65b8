"""The harness. `race` times our code beside its peers, and `record` keeps any other figure.

Everything runs on one thread unless a case asks for more. A missed target is shown, and fails nothing.
"""

import pytest
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that its pool is limited too)
from page import Figures, duration
from threadpoolctl import threadpool_limits
from timer import Timer

FIGURES = Figures()


def pytest_addoption(parser):
    parser.addoption("--page", action="store_true", help="write the figures into docs/benchmarks.md")


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    monkeypatch.setenv("PYKERNEL_NUM_THREADS", "1")
    with threadpool_limits(1):
        yield


def _topic(request):
    return request.module.__doc__.splitlines()[0].rstrip(".")


@pytest.fixture
def race(benchmark, request):
    """race(label, ours, peers, target=None, per=1, seconds=1.5) returns the ratio to the fastest peer.

    `ours` is a function that does `per` units of work. `peers` maps a name to a function that does one
    unit, to a pair (function, units), or to the seconds for one unit as another program timed them in
    this run. Rounds of ours and of the peers alternate for about `seconds`, and each one's best counts.
    The caller checks that the answers agree. One race a test; the module's docstring names the topic.
    """

    def run(label, ours, peers, target=None, per=1, seconds=1.5):
        pairs = {name: peer if isinstance(peer, tuple) else (peer, 1) for name, peer in peers.items()}
        timers = {name: Timer(peer) for name, (peer, _) in pairs.items() if callable(peer)}
        own = Timer(ours)

        def peers_turn():
            for timer in timers.values():
                timer.round()

        one_round = sum(timer.best * timer.calls for timer in (own, *timers.values()))
        benchmark.pedantic(own.round, setup=peers_turn, rounds=max(2, int(seconds / one_round)))
        times = {
            name: (timers[name].best if name in timers else peer) / units
            for name, (peer, units) in pairs.items()
        }
        peer = min(times, key=times.get)
        ratio = times[peer] / (own.best / per)
        benchmark.extra_info.update(ours=own.best / per, peers=times, ratio=ratio, target=target)
        FIGURES.add_race(_topic(request), label, own.best / per, peer, times[peer], target)
        return ratio

    return run


@pytest.fixture
def record(request):
    """record(label, figure, target="", met=True), where the figure is text, or a float of seconds."""

    def run(label, figure, target="", met=True):
        text = duration(figure) if isinstance(figure, float) else figure
        FIGURES.add_figure(_topic(request), label, text, target, met)

    return run


def pytest_terminal_summary(terminalreporter, exitstatus, config):
    terminalreporter.write_line(FIGURES.markdown())
    if config.getoption("--page") and exitstatus == 0:
        FIGURES.write(config.rootpath / "docs/benchmarks.md")
