"""An estimate's figure."""

import numpy as np
import pytest
from matplotlib.patches import StepPatch
from support import with_spectrum

import cvqpe


def lanes(axes):
    """From the top down: each one's label, its bars' centres and their heights."""
    for patch in reversed([each for each in axes.patches if isinstance(each, StepPatch)]):
        values, edges, baseline = patch.get_data()
        yield patch.get_label(), (edges[1:] + edges[:-1]) / 2, values - baseline


def test_each_counted_stage_has_a_lane_that_is_blurred_by_its_resolution():
    spectrum = np.linspace(1, 100, 200)
    estimate = cvqpe.logdet(with_spectrum(spectrum), pointer="gaussian", epsilon=0.002, seed=0)
    counted = [stage for stage in estimate.stages if not stage.pilot_only]
    *drawn, (last, _, _) = lanes(cvqpe.plot(estimate).axes[0])
    assert len(drawn) == len(counted) > 1 and last == "spectrum"
    for stage, (label, centres, heights) in zip(counted, drawn, strict=True):
        assert f"resolution {stage.pointer.resolution:.3g}" in label
        deviation = np.sqrt(np.cov(centres, aweights=heights, ddof=0))
        # Four standard errors, and 2% for the width of the bins.
        allowed = 0.02 + 4 / np.sqrt(2 * (stage.shots - estimate.setup_shots * stage.shots / estimate.shots))
        assert deviation == pytest.approx(np.hypot(spectrum.std(), stage.pointer.resolution), rel=allowed)


def test_stages_that_span_decades_get_a_logarithmic_axis_and_say_what_is_off_it():
    estimate = cvqpe.logdet(with_spectrum(np.geomspace(1, 1e4, 30)), pointer="gaussian", epsilon=0.03, seed=0)
    readouts, convergence = cvqpe.plot(estimate).axes
    coarsest, *_, finest = (label for label, _, _ in lanes(readouts))
    assert readouts.get_xscale() == "asinh"
    assert "off the axis" in coarsest and "off the axis" not in finest
    assert tuple(convergence.lines[0].get_xydata()[-1]) == (estimate.shots - estimate.setup_shots, estimate.value)


def test_one_stage_is_named_by_its_own_resolution_and_not_a_pilots():
    estimate = cvqpe.logdet("laplacian2d:side=10", stages=1, seed=0)
    (counted,) = (stage for stage in estimate.stages if not stage.pilot_only)
    assert cvqpe.plot(estimate).axes[0].get_title().endswith(f"resolution {counted.pointer.resolution:.3g}")
