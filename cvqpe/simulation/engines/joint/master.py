"""The whole master equation on register ⊗ mode, for when the mode decays, dephases or has Kerr during the coupling."""

import math
from typing import Any

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Numbers
from cvqpe.pointers.noise import Noise
from cvqpe.pointers.propagator import Series
from cvqpe.pointers.qumode.master import OpenMode
from cvqpe.simulation.engines.joint.noisy_register import REMEDY, decay_rates


def pointer_after(drive: Numbers, norm: float, mode: OpenMode, noise: Noise) -> Numbers:
    """The mode's state after H = drive⊗P + Kerr, with every channel. `norm` bounds the eigenvalues of `drive`."""
    from cvqpe.simulation.engines.joint.kernel import add_generator  # numba is slow to import

    n, d = len(drive), mode.cutoff
    rates, (frequency, decay) = decay_rates(n, noise), mode.extent(norm)
    decay += float(rates.max())
    start = mode.mode.start
    is_real = not (mode.kerr or drive.dtype.kind == "c" or start.imag.any())
    size = float(n * d) ** 2 * (1 if is_real else 2)
    seconds = Series.products(frequency, decay) * size * (4e-9 + 1e-10 * n)
    machine.require(
        f"The joint master equation on {n} rows and {d} levels",
        REMEDY,
        memory=56 * size,
        seconds=seconds,
    )
    series = Series.covering(frequency, decay)
    dtype, factor = float if is_real else complex, series.factor
    level = np.tile(-factor * (mode.damping + 1j * mode.energies if mode.kerr else mode.damping), n).astype(dtype)
    own = level, np.repeat(series.offset - factor * rates, d, axis=1) + level.conj()
    roots, jumps = np.append(np.tile(mode.roots[:-1], n), 0), factor * np.array([*mode.jump_rates, mode.dephasing / 2])
    pushes = (factor / math.sqrt(2) * drive).astype(dtype)
    left, right = np.empty((2, n * d, n * d), dtype=dtype)

    def doubled(source: Any, target: Any) -> None:
        np.matmul(pushes, source.reshape(n, -1), out=left.reshape(n, -1))
        np.matmul(pushes.conj(), source.reshape(-1, n, d), out=right.reshape(-1, n, d))
        add_generator(target, source, left, right, roots, own, jumps)
        if noise.register_depolarizing:
            reset = factor * noise.register_depolarizing / n * np.einsum("jajb->ab", source.reshape(n, d, n, d))
            np.einsum("jajb->jab", target.reshape(n, d, n, d))[:] += reset
        task.done += 1

    with (
        progress.task("Evolving register ⊗ mode", series.steps * len(series.coefficients), seconds=seconds) as task,
        machine.serial_blas(),
    ):
        state = series.apply(doubled, np.kron(np.eye(n) / n, start.real if is_real else start).astype(dtype))
    return np.einsum("jajb->ab", state.reshape(n, d, n, d)).astype(complex)
