"""References for one mode that share no code with cvqpe: QuTiP's states, and distributions from them. ħ = 1."""

import numpy as np
import qutip
from scipy.integrate import cumulative_simpson
from scipy.special import eval_hermite, gammaln

from cvqpe.pointers.qumode.xanadu import strawberryfields


def wavefunctions(levels, x):
    """⟨x|m⟩ from the Hermite polynomials, which is sound to about 150 levels."""
    m = np.arange(levels)[:, None]
    return eval_hermite(m, x) * np.exp(-(x**2) / 2 - (m * np.log(2) + gammaln(m + 1) + np.log(np.pi) / 2) / 2)


def homodyne(matrix, x):
    """The density of x in the state `matrix`."""
    waves = wavefunctions(len(matrix), x)
    return np.sum(waves * (matrix.real @ waves), axis=0)


def squeezed(squeezing_db, cutoff):
    """QuTiP's squeezed vacuum, made on many levels, then cut and renormalised."""
    levels = max(2 * cutoff, 200)
    ket = qutip.squeeze(levels, squeezing_db * np.log(10) / 20) @ qutip.basis(levels)
    return qutip.Qobj(ket.full()[:cutoff]).unit()


def normal_mixture(x, means, variance):
    return np.exp(-((x[:, None] - means) ** 2) / (2 * variance)).mean(axis=1) / np.sqrt(2 * np.pi * variance)


def cumulative(result):
    """The distribution function of a `readout_density`."""
    values = cumulative_simpson(result.density, x=result.x, initial=0)
    return lambda x: np.interp(x, result.x, values)


def program(*operations):
    """A Strawberry Fields program from (name, arguments…). A name that ends in .H is the gate's inverse."""
    sf = strawberryfields()
    result = sf.Program(1)
    with result.context as q:
        for name, *arguments in operations:
            operation = getattr(sf.ops, name.removesuffix(".H"))(*arguments)
            (operation.H if name.endswith(".H") else operation) | q[0]
    return result


TIGHT = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**6}


def attenuated(state, transmission, thermal_photons=0.0):
    """By QuTiP's master equation."""
    a = qutip.destroy(state.shape[0])
    jumps = [np.sqrt(1 + thermal_photons) * a, np.sqrt(thermal_photons) * a.dag()]
    return qutip.mesolve(0 * a, state, [0, -np.log(transmission)], jumps, options=TIGHT).final_state


def register_jumps(n, noise):
    """√γ·Z on each qubit, within the first n basis states; and the reset, as every |i⟩⟨j| at an nth of its rate."""
    signs = [1.0 - 2 * (np.arange(n) >> qubit & 1) for qubit in range((n - 1).bit_length())]
    jumps = [np.sqrt(noise.register_dephasing) * qutip.qdiags(sign, 0) for sign in signs if noise.register_dephasing]
    pairs = np.ndindex(n, n) if noise.register_depolarizing else []
    return jumps + [np.sqrt(noise.register_depolarizing / n) * qutip.projection(n, i, j) for i, j in pairs]


def coupled_by_mesolve(matrix, start, coupling, noise):
    """The mode's state after the joint master equation, from I/n ⊗ `start`."""
    n, d = len(matrix), start.shape[0]
    a = qutip.tensor(qutip.qeye(n), qutip.destroy(d))
    hamiltonian = coupling * qutip.tensor(qutip.Qobj(matrix).to("csr"), qutip.momentum(d).to("csr"))
    rates = noise.coupling_loss * np.array([1 + noise.thermal_photons, noise.thermal_photons])
    jumps = [np.sqrt(rates[0]) * a, np.sqrt(rates[1]) * a.dag(), np.sqrt(noise.mode_dephasing) * a.dag() * a]
    jumps += [qutip.tensor(jump, qutip.qeye(d)) for jump in register_jumps(n, noise)]
    state = qutip.tensor(qutip.qeye(n) / n, start if start.isoper else start.proj())
    hamiltonian += noise.kerr * a.dag() ** 2 * a**2
    return qutip.mesolve(hamiltonian, state, [0, 1], jumps, options=TIGHT).final_state.ptrace(1)


def detected_by_mesolve(state, noise, x):
    """The readout's density, with each stage of the detector as a master equation on the mode.

    A normal angle is dephasing by the photon number. Normal noise of variance v on x is the jump √v·P.
    """
    levels = state.shape[0] + (30 if noise.clearance_db is not None else 0)
    state = qutip.Qobj(np.pad(state.full(), (0, levels - state.shape[0])))
    stages = [noise.phase_noise * qutip.num(levels), np.sqrt(-np.log(noise.efficiency)) * qutip.destroy(levels)]
    if noise.clearance_db is not None:
        stages.append(np.sqrt(10 ** (-noise.clearance_db / 10) / 2) * qutip.momentum(levels))
    for jump in stages:
        state = qutip.mesolve(0 * jump, state, [0, 1], [jump], options=TIGHT).final_state
    return homodyne(state.full(), (x - noise.readout_offset) / noise.readout_gain) / noise.readout_gain
