import numpy as np
import pytest

from apdbench._present import theory_plot as _theory_plot
from apdbench.analysis.theory import Receiver


def exponents(document):
    return [document[name] for name in ("optimal", "optical_matched", "matched")]


def test_the_papers_second_example(cli):
    words = "theory --levels 1,10 --n0 100u --zeta 0.1 --power 10 --theta 80 --json"
    assert exponents(cli(*words.split()).json) == pytest.approx(
        [0.951347, 0.661007, 0.939095], abs=1e-6
    )


def test_dark_current(cli):
    words = "theory --levels 1.5,10.5 --n0 1 --dark-rate 0.5 --fa-exponent 1 --json"
    assert exponents(cli(*words.split()).json)[::2] == pytest.approx([1.852144, 1.834247], abs=1e-6)


def test_the_table_defaults_to_the_first_example(cli):
    shown = cli("theory", "--theta", 8, "--zeta", "inf").out
    assert "1.430258" in shown
    assert "optical matched  1.005541" in shown


def test_a_threshold_out_of_reach_is_explained(cli):
    finished = cli("theory", "--theta", 100, "--json")
    assert exponents(finished.json) == [0, 0, 0]
    assert "too weak" in finished.err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "nothing to compute"),
        ("--theta 1 --dark-rate 0.5", "--fa-exponent"),
        ("--theta 1 --fa-exponent 1", "--theta alone"),
        ("--theta -1", "theta is -1"),
        ("--theta 1 --levels 1,,2", "--levels"),
        ("--theta 1 --levels 1,-2", "negative"),
        ("--theta 1 --zeta 0", "zeta is 0"),
        ("--theta 1 --n0 0", "N0 is 0"),
        ("--theta 1 --power 0", "power is 0"),
        ("--fa-exponent 1 --dark-rate 2", "include the dark rate"),
        ("--plot figures.doc", ".png"),
    ],
)
def test_bad_input_exits_with_its_cause(cli, words, cause):
    finished = cli("theory", *words.split())
    assert (finished.status, finished.out) == (2, "")
    assert cause in finished.err


def test_plot_is_written_and_not_overwritten(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(_theory_plot, "_POINTS", 3)
    path = tmp_path / "figures.png"
    assert cli("theory", "--plot", path).status == 0
    assert path.read_bytes().startswith(b"\x89PNG")
    assert "--force" in cli("theory", "--plot", path).err


def test_the_figures_show_both_examples(monkeypatch):
    monkeypatch.setattr(_theory_plot, "_POINTS", 12)
    figure = _theory_plot.draw_figures([1, 10], Receiver(n0_a2_per_hz=1e-4, charge_c=1), 10)
    for axes, theta, expected in zip(
        figure.axes, (8, 80), ([1.430, 1.006, 1.412], [0.951, 0.661, 0.939]), strict=True
    ):
        drawn = [np.interp(theta, *line.get_data()) for line in axes.lines]
        assert drawn == pytest.approx(expected, abs=0.03)
