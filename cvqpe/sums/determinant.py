"""The log-determinant."""

from typing import Unpack

from cvqpe.estimation.estimate import Estimate
from cvqpe.operators.advice import advising_on_logdet
from cvqpe.options.boundary import public
from cvqpe.simulation.setup import Matrix
from cvqpe.sums.job import Job, SumOptions
from cvqpe.sums.quantities import LOG_DETERMINANT


@public()
def logdet(A: Matrix, **options: Unpack[SumOptions]) -> Estimate:
    """Estimate log det A of a Hermitian positive definite matrix, with an interval.

    The run stops when both ends of the interval are within max(epsilon·|value|, atol) of the value. With `shots`,
    there is a target only if one is given. The method "corrected" averages a score fitted to the pointer's response.
    "paper" averages the logarithm of the readout, and its epsilon is the relative rms error of the rescaled log det.

    This matrix has the eigenvalues 1 and 3, so its log det is log 3 = 1.0986:

    >>> import cvqpe
    >>> estimate = cvqpe.logdet([[2, 1], [1, 2]], epsilon=0.01, seed=0)
    >>> low, high = estimate.interval
    >>> round(estimate.value, 1), low < 1.0986 < high
    (1.1, True)

    Returns:
        The estimate. If the target was missed, its `converged` is False and a `CvqpeWarning` says why.

    Raises:
        InputError: a `ValueError`, for a matrix or option that is refused, or a job too large for the machine.
    """
    with advising_on_logdet():
        return Job(A, LOG_DETERMINANT, options).estimate()
