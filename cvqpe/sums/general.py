"""tr f(A) for any f."""

from typing import Unpack

from cvqpe.core.errors import InputError
from cvqpe.devices.saved_plan import load_plan
from cvqpe.estimation.estimate import Estimate
from cvqpe.options.boundary import public
from cvqpe.simulation.setup import Matrix
from cvqpe.sums.job import Job, SumOptions
from cvqpe.sums.quantities import FUNCTIONS, Function, quantity_of


@public()
def spectral_sum(
    A: Matrix,
    function: Function = None,  # type: ignore[assignment]
    **options: Unpack[SumOptions],
) -> Estimate:
    """Estimate tr f(A) of a Hermitian matrix, or count its eigenvalues in a closed interval.

    A callable f takes a number, or an array of them, and must be finite and real within the spectral bounds. Its kinks
    and jumps are found by sampling it at 32,768 points, so a feature narrower than their spacing can go unseen.
    Beside a `plan`, the function is by default the plan's.

    This matrix has the eigenvalues 1 and 3:

    >>> import cvqpe
    >>> A = [[2, 1], [1, 2]]
    >>> round(cvqpe.spectral_sum(A, "inverse", seed=0).value, 1)
    1.3
    >>> round(cvqpe.spectral_sum(A, lambda eigenvalue: eigenvalue**2, seed=0).value)
    10
    >>> round(cvqpe.spectral_sum(A, "count:0,2", seed=0).value)
    1
    """
    if function is None and (function := load_plan(options["plan"]).function if "plan" in options else None) is None:
        raise InputError(f"There is no function to sum.\nGive --function, one of {FUNCTIONS}.")
    return Job(A, quantity_of(function), options).estimate()
