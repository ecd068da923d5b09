import json

import numpy as np
import pytest
import qutip
from modes import homodyne, squeezed
from scipy.integrate import trapezoid
from support import cli, with_spectrum

import cvqpe

SPECTRUM = np.array([-0.5, 0.2, 0.6])
CAT = (qutip.coherent(50, 1 + 1j) + 1j * qutip.coherent(50, -1j)).unit()


def qutip_state(matrix, start, coupling):
    unitary = (-1j * coupling * qutip.tensor(qutip.Qobj(matrix), qutip.momentum(start.shape[0]))).expm()
    return (unitary @ qutip.tensor(qutip.qeye(len(matrix)) / len(matrix), start.proj()) @ unitary.dag()).ptrace(1)


@pytest.mark.filterwarnings("ignore:Cutoff .* is too low")
@pytest.mark.parametrize("engine", ["exact", "chebyshev", "joint"])
@pytest.mark.parametrize("cutoff", [15, 50])
def test_the_reduced_state_equals_qutips_partial_trace(cutoff, engine):
    matrix = with_spectrum(SPECTRUM, dtype=complex)
    for settings, start in (({"squeezing_db": 5}, squeezed(5, cutoff)), ({"state": CAT}, qutip.Qobj(CAT[:cutoff]))):
        pointer = cvqpe.FockPointer(coupling=4, cutoff=cutoff, **settings)
        ours = cvqpe.reduced_state(matrix, pointer=pointer, encoding="none", engine=engine)
        np.testing.assert_allclose(ours.matrix, qutip_state(matrix, start.unit(), 4).full(), atol=1e-9)


def test_the_wigner_function_equals_qutips():
    matrix, x, p = with_spectrum(SPECTRUM), np.linspace(-6, 7, 41), np.array([-40, -3.1, -1, 0, 0.3, 2.2, 25])
    ours = cvqpe.reduced_state(matrix, pointer=cvqpe.FockPointer(state=CAT, coupling=4, cutoff=50), encoding="none")
    expected = qutip.wigner(qutip_state(matrix, CAT, 4), x, p)
    assert expected.min() < -0.02
    np.testing.assert_allclose(ours.wigner(x, p), expected, atol=1e-9)


def test_the_wigner_function_holds_at_a_cutoff_where_laguerre_sums_overflow():
    state = cvqpe.reduced_state([[1.0]], pointer=cvqpe.FockPointer(coupling=34), encoding="none")
    x, p = np.linspace(33, 35, 9), np.linspace(-4, 4, 5)
    assert len(state.matrix) > 700
    np.testing.assert_allclose(
        state.wigner(x, p), np.exp(-10 * (x - 34) ** 2 - p[:, None] ** 2 / 10) / np.pi, atol=1e-6
    )


def test_the_density_is_the_marginal_of_the_reduced_state():
    pointer, matrix = cvqpe.FockPointer(squeezing_db=5, coupling=9), with_spectrum(SPECTRUM)
    result = cvqpe.readout_density(matrix, pointer=pointer)
    np.testing.assert_allclose(
        result.density, homodyne(cvqpe.reduced_state(matrix, pointer=pointer).matrix, result.x), atol=1e-10
    )


@pytest.mark.parametrize("pointer", ["fock", "gaussian"])
def test_the_command_prints_a_normalised_density_on_a_grid_that_resolves_it(pointer):
    result = cli("density", "laplacian2d:side=3,shift=1", "--pointer", pointer, "--json")
    printed = json.loads(result.stdout)
    assert {"x", "density", "pointer", "encoding", "warnings"} <= printed.keys()
    assert printed["pointer"]["kind"] == pointer
    assert trapezoid(printed["density"], printed["x"]) == pytest.approx(1, abs=1e-9)
    assert np.diff(printed["x"]).max() < np.sqrt(0.05) / 2


def test_a_reduced_state_needs_the_fock_pointer():
    with pytest.raises(cvqpe.InputError, match='pointer="fock"'):
        cvqpe.reduced_state(np.eye(2), pointer="gaussian")


def test_a_mesh_in_place_of_axes_is_refused():
    state = cvqpe.reduced_state(np.eye(2), pointer=cvqpe.FockPointer(squeezing_db=0, coupling=1))
    with pytest.raises(cvqpe.InputError, match="one-dimensional"):
        state.wigner(*np.meshgrid([0, 1], [0, 1]))
