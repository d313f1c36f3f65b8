"""The first few cases of every family in the accuracy audit."""

import numpy as np
import pytest
from audit.trials import DECLINED, RIGHT, WRONG, Trial, families, topics, verdict


@pytest.mark.long
@pytest.mark.parametrize(
    "family", [family for topic in topics() for family in families(topic)], ids=lambda family: family.title
)
def test_nothing_is_silently_wrong_or_needlessly_declined(family):
    assert [trial for trial in map(family.trial, range(family.quick)) if trial.fails] == []


def test_the_verdicts():
    assert verdict(lambda: [1, 2.05], [1, 2], 0.1) == RIGHT
    assert verdict(lambda: [1, np.nan], [1, 2], 0.1) == DECLINED
    assert verdict(lambda: float("many"), 1, 0.1) == DECLINED
    assert verdict(lambda: [1.5, np.nan], [1, 2], 0.1) == WRONG
    assert Trial("", DECLINED, RIGHT).fails
    assert not Trial("", DECLINED, WRONG).fails
