"""A register that dephases and depolarises while a pointer controls it.

Where the pointer's own state does not decay, the joint state falls into blocks ⟨u|ρ|v⟩, one for each pair of the values
by which the pointer multiplies B. Each block is an operator X on the register, and evolves alone:

    dX/dτ = −i(u·B·X − v·X·B) + γ·Σ_q (Z_q·X·Z_q − X) + γ′·(tr X·I/n − X)

Row j of the matrix is the qubits' basis state j. Neither channel leaves the first n of those.
"""

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats, Numbers
from cvqpe.pointers.noise import Noise, has_register_noise
from cvqpe.pointers.propagator import Series

REMEDY = "Register noise is simulated on the whole joint state: use a smaller matrix, or a coarser pointer."

# Tuning:
_CHUNK = 2**14  # array elements evolved together, so that they stay in the cache


def decay_rates(n: int, noise: Noise) -> Floats:
    """The rate at which each entry of X decays, before the reset puts its trace back."""
    rows = np.arange(n)
    return 2 * noise.register_dephasing * np.bitwise_count(rows ^ rows[:, None]) + noise.register_depolarizing


class NoisyRegister:
    """`matrix` is B less the centre of its bounds, and `norm` bounds its eigenvalues."""

    def __init__(self, matrix: Numbers, norm: float, noise: Noise) -> None:
        self.n, self.is_real, self._norm = len(matrix), matrix.dtype.kind != "c", norm
        self._matrix, self._reset = matrix.astype(complex), noise.register_depolarizing
        self._rates, self.is_noisy = decay_rates(self.n, noise), has_register_noise(noise)

    def seconds(self, blocks: float, largest: float, duration: float) -> float:
        """The nominal time to evolve this many blocks, with |u| + |v| up to `largest`."""
        products = Series.products(largest * self._norm * duration, float(self._rates.max()) * duration)
        return products * (2e-5 + blocks * self.n**2 * (6e-9 + 4e-10 * self.n))

    def evolved(self, blocks: Numbers, u: Floats, v: Floats, duration: float) -> Numbers:
        """blocks[k] after this time under u[k] and v[k]. The adjoint evolution is that under −u and −v."""
        result, sizes = np.empty(blocks.shape, dtype=complex), np.abs(u) + np.abs(v)
        # Blocks that turn slowly need fewer terms, so like goes with like.
        chunks = np.array_split(np.argsort(sizes, kind="stable"), min(len(u), 1 + blocks.size // _CHUNK))
        with machine.serial_blas(self.n < 128):
            for chunk in chunks:
                series = Series.covering(sizes[chunk[-1]] * self._norm * duration, float(self._rates.max()) * duration)
                state = np.ascontiguousarray(blocks[chunk].transpose(1, 0, 2), dtype=complex)
                result[chunk] = self._run(series, state, u[chunk], v[chunk], duration).transpose(1, 0, 2)
        return result

    def _run(self, series: Series, state: Numbers, u: Floats, v: Floats, duration: float) -> Numbers:
        """state[i, k, j] is entry (i, j) of block k, so that each side of B is one matrix product."""
        n, factor = self.n, series.factor * duration
        left, right = (np.repeat(weights, n) for weights in (-1j * factor * u, 1j * factor * v))
        own = np.tile(series.offset - factor * self._rates, len(u)).astype(complex)
        work = np.empty((n, len(u) * n), dtype=complex)

        def doubled(source: Numbers, target: Numbers) -> None:
            wide, total = source.reshape(n, -1), target.reshape(n, -1)
            np.matmul(self._matrix, wide, out=work)
            total += np.multiply(work, left, out=work)
            np.matmul(source.reshape(-1, n), self._matrix, out=work.reshape(-1, n))
            total += np.multiply(work, right, out=work)
            total += np.multiply(wide, own, out=work)
            if self._reset:
                np.einsum("iki->ik", target)[:] += factor * self._reset / n * np.einsum("iki->k", source)

        return series.apply(doubled, state)

    def coherence(self, values: Floats) -> Numbers:
        """tr X(1) from X(0) = I/n, for u and v among the non-negative `values` and then their negatives.

        That is the overlap of X(1/2) with the adjoint evolution of I. Exchanging u and v conjugates it, and so does
        negating both, which leaves a quarter of the pairs.
        """
        count, (k, l) = len(values), np.tril_indices(len(values))  # noqa: E741 - the physicist's indices
        k, l = np.tile(k, 2), np.concatenate((l, l + count))  # noqa: E741
        signed = np.concatenate((values, -values))
        seconds = self.seconds(len(k) * (1 if self.is_real else 2), float(values.max()), 0.5)
        machine.require(
            f"A noisy register of {self.n} rows under {2 * count} momenta",
            REMEDY,
            memory=64.0 * count**2 + 2e3 * max(self.n**2, _CHUNK),
            seconds=seconds,
        )
        traces = np.empty(len(k), dtype=complex)
        order = np.argsort(np.abs(signed[k]) + np.abs(signed[l]), kind="stable")
        with progress.task("Evolving register ⊗ mode", len(k), seconds=seconds) as task:
            for part in np.array_split(order, min(len(k), 1 + len(k) * self.n**2 // (16 * _CHUNK))):
                u, v = signed[k[part]], signed[l[part]]
                start = np.broadcast_to(np.eye(self.n), (len(part), self.n, self.n))
                forward = self.evolved(start, u, v, 0.5)
                backward = forward if self.is_real else self.evolved(start, -u, -v, 0.5).conj()
                traces[part] = np.einsum("kij,kij->k", backward, forward) / self.n
                task.done += len(part)
        result = np.empty((2 * count, 2 * count), dtype=complex)
        opposite_k, opposite_l = k + count, (l + count) % (2 * count)
        result[k, l] = result[opposite_l, opposite_k] = traces
        result[l, k] = result[opposite_k, opposite_l] = traces.conj()
        return result
