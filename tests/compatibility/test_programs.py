"""The released programs give the released figures. tests/test_manual.py runs those that were since edited."""

import pytest

from compatibility import manual


@pytest.mark.long
@pytest.mark.parametrize("name", manual.UNCHANGED)
def test_a_released_program_gives_its_figures(name, tmp_path):
    manual.run(name, tmp_path)


def test_every_figure_belongs_to_a_block():
    assert manual.FIGURES.keys() == manual.RELEASED.keys()
    for name, figures in manual.FIGURES.items():
        assert {figure["block"] for figure in figures} <= set(range(len(manual.versions(name)[0])))
