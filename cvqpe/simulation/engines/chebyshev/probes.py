"""How far a few random-sign vectors can stray from the mixed state I/n.

For Hermitian M and R vectors z of random signs, the mean of z·M·z exceeds tr M by e with probability at most
exp(−R·e²/(8‖M₀‖_F² + 8e‖M₀‖₂)), where M₀ is M without its diagonal (Cortinovis and Kressner, Found. Comput.
Math. 22, 2022). For M = f(A), ‖M₀‖_F² ≤ n·Var f and ‖M₀‖₂ ≤ max f − min f. All errors here are per eigenvalue.
"""

import math


def _deviation(variance: float, span: float, rate: float) -> float:
    """The e at which the bound's exponent reaches its target: e² = rate·(variance + e·span)."""
    return rate * span / 2 + math.sqrt((rate * span / 2) ** 2 + rate * variance)


def probe_error(n: int, probes: int, observed_variance: float, span: float, risk: float) -> float:
    """A bound on the probes' error in the mean of f, which fails with probability at most `risk`.

    The true variance of f is unknown, and probes that missed an outlier would understate it. So it is bounded
    too, by the same inequality applied to (f − mean)². That bound depends on the variance in turn, and is
    iterated down from the largest that the span allows.
    """
    if probes >= n:
        return 0.0
    rate = 8 * math.log(3 / risk) / (n * probes)
    variance = span**2 / 4
    for _ in range(8):
        slack = _deviation(variance, span, rate) ** 2 + _deviation(span**2 * variance, span**2, rate)
        variance = min(variance, observed_variance + slack)
    return min(span, _deviation(variance, span, rate))


def probes_for(n: int, variance: float, span: float, risk: float, error: float) -> int:
    """About the fewest probes whose bound is within `error`: a power of two, a multiple of 8, or n."""
    probes = 1
    while probe_error(n, probes, variance, span, risk) > error:
        block = min(probes, 8 if probes < 48 else 16)
        probes = block * math.ceil(probes * 1.1 / block)
    return min(probes, n)
