"""Phase estimation on the joint state, with the register's noise acting during the controlled evolutions.

The powers of U are applied in ascending order, each for its share of the shot's time. The qubits' coherence between
|k⟩ and |l⟩ is the trace of the register's block after them all. Its 4^m values come from two tables of 2^m blocks:
the low bits evolved forwards from I/n, and the high bits backwards from the trace.
"""

import numpy as np

from cvqpe.core import machine, progress
from cvqpe.core.arrays import Floats, Numbers
from cvqpe.pointers.digital.windows import Window
from cvqpe.simulation.engines.joint.noisy_register import REMEDY, NoisyRegister


def _table(register: NoisyRegister, powers: range, size: int, sign: int) -> Numbers:
    """table[k, l] is the flattened block for these bits of k and l. `powers` descends if `sign` is −1, the adjoint."""
    n = register.n
    table: Numbers = np.eye(n).reshape(1, 1, n, n)
    turn = -2 * np.pi * (size - 1) * sign  # U is exp(+2πi·B)
    for power in powers:
        count = len(table)
        u, v = (np.repeat(turn * np.array(bits), count**2) for bits in ((0, 0, 1, 1), (0, 1, 0, 1)))
        blocks = register.evolved(np.tile(table.reshape(-1, n, n), (4, 1, 1)), u, v, 2**power / (size - 1))
        axes = (0, 2, 1, 3, 4) if sign > 0 else (2, 0, 3, 1, 4)  # the new bit is the highest so far, or the lowest
        table = blocks.reshape(2, 2, count, count, n * n).transpose(axes).reshape(2 * count, 2 * count, n, n)
    return table.reshape(len(table), len(table), n * n)


def outcome_probabilities(register: NoisyRegister, window: Window, center: float) -> Floats:
    """The probabilities of k = 0 … 2^m − 1. `center` is what was taken from B to make the register's matrix."""
    bits, size, n = window.bits, window.size, register.n
    low = bits // 2
    seconds = 4.0**bits * (2e-8 + 3e-10 * n**2) + 4 * register.seconds(2 * size, 4 * np.pi * size, 2.0**-low)
    machine.require(
        f"The joint engine, on {n} rows and {bits} bits,",
        REMEDY if register.is_noisy else "Use --engine auto, which gives the same readouts at far less cost.",
        memory=200.0 * size * (n**2 + 2**low),
        seconds=seconds,
    )
    with (
        progress.task("Evolving register ⊗ qubits", size, seconds=seconds) as task,
        machine.serial_blas(size * n < 2**15),
    ):
        forward = _table(register, range(low), size, 1).reshape(-1, n * n) / n
        backward = _table(register, range(bits - 1, low - 1, -1), size, -1).conj()
        outcomes = np.arange(size)
        amplitudes = window.amplitudes() * np.exp(2j * np.pi * (outcomes * (center % 1) % 1))
        lags = np.zeros(size, dtype=complex)  # the sums of the qubits' state over k − l modulo 2^m
        for high, k in zip(backward, outcomes.reshape(len(backward), -1), strict=True):
            rows = (high @ forward.T).reshape(len(high), len(k), len(k)).transpose(1, 0, 2).reshape(len(k), size)
            rows *= amplitudes.conj()
            lags += amplitudes[k] @ np.take_along_axis(rows, (k[:, None] - outcomes) % size, axis=1)
            task.done += len(k)
    return np.fft.fft(lags).real / size
