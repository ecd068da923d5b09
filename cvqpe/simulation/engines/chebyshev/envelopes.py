"""Polynomials that lie below and above a function throughout the bounds.

Moments give a polynomial's mean exactly, so these bound the function's mean on any spectrum. The bound is close if few
eigenvalues lie near a sharp point of the function. In the angle θ of λ = center + radius·cos θ, a degree d resolves
π/d. Beside a bound that is a width of about radius·(π/d)², which is why log needs a degree of only √κ at most.

Each is an approximation p, plus its residual made into a polynomial: the residual is widened, and then smoothed by
Jackson's kernel, which is never negative.
"""

from collections.abc import Callable

import numpy as np

from cvqpe.core.arrays import Floats
from cvqpe.core.bounds import Bounds

# Validity: the residual is known at this many angles in each π/d, and at the function's own samples. A polynomial of
# degree d exceeds its largest value there by under 2%, and the margin is for that.
_ANGLES, _MARGIN = 8, 1.05

# Tuning:
_FEWEST_ANGLES = 2048
_WIDENING = 0.9  # in units of π/d
_TAPERED = 0.55  # the share of the coefficients that the second approximation fades out, to keep its ringing local


def chebyshev_nodes(bounds: Bounds, count: int) -> Floats:
    """The roots of T_count, ascending, mapped to the bounds."""
    return bounds.low + bounds.width * np.sin((np.arange(count) + 0.5) * (np.pi / (2 * count))) ** 2


def envelopes(function: Callable[[Floats], Floats], samples: Floats, bounds: Bounds, degree: int) -> Floats:
    """Chebyshev coefficients, indexed by [below or above, one of two approximations, order].

    `samples` are the points within the bounds that show the function's narrow features.
    """
    from scipy.fft import dct, next_fast_len
    from scipy.ndimage import map_coordinates, maximum_filter1d

    count, orders = next_fast_len(max(_ANGLES * (degree + 1), _FEWEST_ANGLES), real=True), np.arange(degree + 1)
    values = function(chebyshev_nodes(bounds, count))[::-1]  # by ascending angle
    taper = np.sin(np.pi / 2 * ((1 - orders / (degree + 1)) / _TAPERED).clip(max=1)) ** 2
    series = dct(values)[: degree + 1] / count * np.array([np.ones(degree + 1), taper])
    fitted = dct(series, type=3, n=count) / 2

    places = np.arccos(np.sqrt(((samples - bounds.low) / bounds.width).clip(0, 1))) * (2 * count / np.pi)
    between = function(samples) - [map_coordinates(each, [places - 0.5], order=5, mode="reflect") for each in fitted]
    residuals = np.maximum([fitted - values, values - fitted], 0)
    cells = places.astype(int).clip(max=count - 1)
    for row, more in zip(residuals.reshape(4, -1), [*-between, *between], strict=True):
        np.maximum.at(row, cells, more)

    reach, kernel = round(_WIDENING * count / (degree + 1)), _jackson(degree)
    weights = dct(kernel, type=3, n=count) / (2 * count)  # the kernel at 1/2, 3/2, … cells from its middle
    within_reach = weights[:reach].sum() + weights[: reach + 1].sum()
    widened = maximum_filter1d(residuals, 2 * reach + 1, mode="reflect")
    slack = dct(widened)[..., : degree + 1] / count * kernel * (_MARGIN / within_reach)
    return (series + np.array([-1.0, 1.0])[:, None, None] * slack) * np.where(orders, 1, 0.5)


def _jackson(degree: int) -> Floats:
    """The kernel's Fourier coefficients (Weiße, Wellein, Alvermann and Fehske, Rev. Mod. Phys. 78, 2006)."""
    orders, step = np.arange(degree + 1), np.pi / (degree + 2)
    return ((degree + 2 - orders) * np.cos(orders * step) + np.sin(orders * step) / np.tan(step)) / (degree + 2)
