"""A notebook cell draws a plot once, whether or not the plot is the value of the cell."""

import matplotlib.pyplot as plt
import pytest
import statsmodels.api as sm

import wn_diagnostics as wn


@pytest.fixture(scope="module")
def with_plots():
    y = wn.simulation.errors("normal", 80, 1, rng=0)
    repaired = wn.repair(sm.tsa.AutoReg(y, 1).fit(), 0, rng=0, n_resamples=39)
    return [wn.test_whiteness(y, "zero_mean"), repaired, repaired.report, wn.screen(y)]


@pytest.mark.parametrize("which", range(4))
def test_a_displayed_figure_is_not_left_for_the_end_of_the_cell(with_plots, which, monkeypatch):
    formatters = pytest.importorskip("IPython.core.formatters")
    monkeypatch.setattr("matplotlib.get_backend", lambda: "inline")
    figure = with_plots[which].plot()
    assert plt.get_fignums() == [figure.number]
    formatters.DisplayFormatter().format(figure)
    assert plt.get_fignums() == []


def test_a_repair_plots_its_final_diagnosis(with_plots):
    repaired = with_plots[1]
    ours, theirs = (
        [text.get_text() for text in each.plot().findobj(plt.Text)]
        for each in (repaired, repaired.report)
    )
    assert ours == theirs
    assert any("QQ plot" in text for text in ours)
