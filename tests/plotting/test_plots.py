"""`plot`: every kind of result, lists of them, and axes of the user's own."""

from functools import cache
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import cli, with_spectrum

import cvqpe

EIGENVALUES = np.array([1.0, 2.2, 2.2, 5.0])
A = with_spectrum(EIGENVALUES)
QUICK = {"epsilon": 0.1, "seed": 0}
RESULTS = {
    "estimate": lambda: cvqpe.logdet(A, exact=True, **QUICK),
    "curve": lambda: cvqpe.partition(A, [0.5, 1], **QUICK),
    "density": lambda: cvqpe.readout_density(A, coupling=20),
    "outcomes": lambda: cvqpe.readout_density(A, pointer="digital", bits=5),
    "state": lambda: cvqpe.reduced_state(A, coupling=20, squeezing_db=6),
    "sample": lambda: cvqpe.sample(A, 20_000, coupling=20, units="hbar=2", **QUICK),
    "recording": lambda: cvqpe.analyze(result("sample"), epsilon=0.1),
    "resources": lambda: cvqpe.resources(result("estimate")),
    "circuit": lambda: cvqpe.circuit("ising:qubits=2", format="blackbird"),
    "comparison": lambda: cvqpe.compare(A, repeats=1, epsilon=0.3, stages=1, seed=0),
    "plan": lambda: cvqpe.plan(A, epsilon=0.1, hardware="waveguide-opa"),
}


@cache
def result(kind):
    return RESULTS[kind]()


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def spectrum_lines(axes):
    (lines,) = (each for each in axes.collections if each.get_label() == "spectrum")
    return np.array([(start[0], end[1] - start[1]) for start, end in lines.get_segments()]).T


@pytest.mark.parametrize("kind", RESULTS)
def test_every_result_is_drawn_with_no_legend_on_its_data(kind):
    figure = cvqpe.plot(result(kind))
    figure.draw_without_rendering()
    assert figure.axes[0].has_data()
    for box in (axes.get_legend().get_window_extent() for axes in figure.axes if axes.get_legend()):
        assert not any(box.overlaps(axes.bbox) for axes in figure.axes)
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)


class Words(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.found = []
        self.feed(html)

    def handle_data(self, data):
        self.found += data.split()


@pytest.mark.parametrize("kind", RESULTS)
def test_a_notebook_shows_the_table_that_a_terminal_does(kind):
    shown = result(kind)
    assert repr(shown) == str(shown) and "<td" in shown._repr_html_()
    assert Words(shown._repr_html_()).found == str(shown).split()


def test_a_study_is_drawn_and_a_dry_run_is_refused(tmp_path):
    study = {"command": "logdet", "input": A, "seed": 0, "grid": {"epsilon": [0.05, 0.2]}}
    done = cvqpe.sweep(study, tmp_path, workers=1)
    shots = np.genfromtxt(done.csv, delimiter=",", names=True, usecols=("epsilon", "shots"))["shots"]
    assert list(cvqpe.plot(done).axes[0].lines[0].get_ydata()) == list(shots)
    with pytest.raises(cvqpe.InputError, match="no results to draw"):
        cvqpe.plot(cvqpe.sweep(study, dry_run=True))


def test_each_eigenvalue_stands_under_its_peak_and_no_higher_than_the_axis():
    axes = cvqpe.plot(result("density")).axes[0]
    (x, density), (places, heights) = axes.lines[0].get_data(), spectrum_lines(axes)
    peaks = x[1:-1][(density[1:-1] > np.maximum(density[:-2], density[2:])) & (density[1:-1] > 0.1)]
    np.testing.assert_allclose(places, peaks, atol=np.diff(x).max())
    np.testing.assert_allclose(heights / heights[0], [1, 2, 1])
    assert axes.get_ylim()[0] + heights.max() < 0 < axes.get_ylim()[1] < 1.1 * density.max()


@pytest.mark.parametrize("kinds", [("density", "outcomes"), ("sample", "density")])
def test_an_overlay_is_in_the_eigenvalues_units_whatever_the_pointers(kinds):
    axes = cvqpe.plot([result(kind) for kind in kinds]).axes[0]
    (steps, edges, _), (x, density) = axes.patches[0].get_data(), axes.lines[0].get_data()
    masses = steps * np.diff(edges)
    assert [masses.sum(), np.trapezoid(density, x)] == pytest.approx([1, 1], abs=2e-3)
    means = [masses @ (edges[1:] + edges[:-1]) / 2, np.trapezoid(x * density, x)]
    assert means == pytest.approx([EIGENVALUES.mean()] * 2, abs=4 * EIGENVALUES.std() / np.sqrt(20_000))
    np.testing.assert_allclose(spectrum_lines(axes)[0], [1, 2.2, 5])


def test_the_outermost_peaks_of_a_sharp_pointer_stand_clear_of_the_frame():
    axes = cvqpe.plot(cvqpe.readout_density(A, coupling=1e6)).axes[0]
    shares = np.interp(spectrum_lines(axes)[0], axes.get_xlim(), (0, 1))
    assert 0.01 < shares[0] < shares[-1] < 0.99


def test_a_sample_alone_is_drawn_in_its_own_units():
    steps, edges, _ = cvqpe.plot(result("sample")).axes[0].patches[0].get_data()
    counts = np.histogram(result("sample").readouts, edges)[0]
    np.testing.assert_allclose(steps * np.diff(edges) * 20_000, counts, atol=1.5)


def test_a_legend_names_what_differs_and_other_matrices_share_no_spectrum():
    lossy = cvqpe.readout_density(A, coupling=20, efficiency=0.5, pointer="gaussian")
    assert legend(cvqpe.plot([lossy, result("density"), result("outcomes")]).axes[0]) == [
        "qumode, efficiency 0.5",
        "qumode, no noise",
        "digital QPE, 5 bits, sine window",
        "spectrum",
    ]
    other = cvqpe.readout_density(np.diag([1.0, 3, 3, 5]), coupling=20)
    assert legend(cvqpe.plot({"ours": result("density"), "theirs": other}).axes[0]) == ["ours", "theirs"]


def test_a_list_of_estimates_shows_each_interval():
    estimates = [result("estimate"), cvqpe.logdet(A, epsilon=0.1, seed=1)]
    convergence, intervals = cvqpe.plot(estimates).axes
    assert [text.rpartition(", ")[2] for text in legend(convergence)] == ["seed 0", "seed 1", "exact"]
    drawn = [bars.get_segments()[0][:, 0] for bars in intervals.collections]
    np.testing.assert_allclose(drawn, [each.interval for each in estimates])


@pytest.mark.filterwarnings("ignore:Cutoff .* is too low")
@pytest.mark.parametrize("compute", [cvqpe.readout_density, cvqpe.reduced_state])
def test_a_figure_says_when_the_cutoff_is_too_low(compute):
    def says(cutoff):
        texts = cvqpe.plot(compute(A, coupling=10, squeezing_db=3, cutoff=cutoff)).axes[0].texts
        return any(f"cutoff {cutoff} is too low" in text.get_text() for text in texts)

    assert says(6) and not says(60)


@pytest.mark.parametrize("options", [{}, {"coupling_loss": 0.5}, {"pointer_state": [0, 0, 1]}])
def test_the_wigner_function_is_whole_on_the_chosen_grid_and_its_scale_of_eigenvalues_is_true(options):
    axes = cvqpe.plot(cvqpe.reduced_state(A, coupling=12, **options)).axes[0]
    axes.figure.draw_without_rendering()
    corners, values = axes.collections[0].get_coordinates(), axes.collections[0].get_array()
    masses = values.sum(axis=0) * np.prod(corners[1, 1] - corners[0, 0])
    mean_x = masses @ (corners[0, 1:, 0] + corners[0, :-1, 0]) / 2
    assert masses.sum() == pytest.approx(1, abs=2e-3)
    assert np.interp(mean_x, axes.get_xlim(), axes.child_axes[0].get_xlim()) == pytest.approx(2.6, abs=0.01)


def test_a_comparison_says_which_rows_are_qumodes():
    names = [label.get_text() for label in cvqpe.plot(result("comparison")).axes[0].get_yticklabels()]
    assert [name for name in names if "qumode" in name] == ["qumode, fock", "qumode, gaussian"]
    assert all(name in str(result("comparison")) for name in names)


def test_axes_of_ones_own_take_the_panels_in_order_and_can_be_drawn_on_again(tmp_path):
    figure = Figure()
    first, second, third = figure.subplots(1, 3)
    assert cvqpe.plot(result("estimate"), ax=[None, first]) is figure
    assert first.get_ylabel() == "log det" and not second.has_data()
    for squeezing in (3, 10):
        cvqpe.plot(cvqpe.readout_density(A, coupling=20, squeezing_db=squeezing), tmp_path / "own.svg", second)
    assert len({line.get_color() for line in second.lines if line.get_gid()}) == 2
    assert len(legend(second)) == 3 and not third.has_data() and len(figure.axes) == 3
    assert "3 dB" in (tmp_path / "own.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: ([],), "a list of nothing"),
        (lambda: (A,), "got ndarray"),
        (lambda: ([result("estimate"), result("density")],), "a list of Estimate and ReadoutDensity"),
        (lambda: (result("density"), Figure().subplots()), "Give axes as ax="),
        (lambda: (result("density"), None, Figure()), "ax must be Matplotlib axes"),
        (lambda: (result("density"), None, Figure().subplots(2)), "Give at most 1"),
    ],
)
def test_what_cannot_be_drawn_is_refused(arguments, message):
    with pytest.raises(cvqpe.InputError, match=message):
        cvqpe.plot(*arguments())


def test_the_command_saves_a_wigner_function_or_says_why_not(tmp_path):
    command = "density", "laplacian1d:side=4", "--coupling", 10, "--wigner", tmp_path / "wigner.png"
    refused = cli(*command, "--pointer", "digital")
    assert refused.exit_code == 2 and not (tmp_path / "wigner.png").exists()
    assert "Use --pointer fock" in cli(*command, "--pointer", "gaussian").stderr
    assert cli(*command).exit_code == 0 and imread(tmp_path / "wigner.png").std() > 0.05
