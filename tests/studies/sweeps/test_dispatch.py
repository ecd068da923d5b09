"""Work that points share is done once, and sharing it changes no result."""

import numpy as np
import pandas as pd
import pytest
from support import agrees

import cvqpe
from cvqpe.operators import classical, lanczos
from cvqpe.operators.shared_work import SharedWork
from cvqpe.simulation.engines import exact
from cvqpe.simulation.engines.chebyshev import recurrence
from cvqpe.studies.sweeps import dispatch

pytestmark = pytest.mark.usefixtures("inline", "undrawn")

LARGE = {
    "command": "logdet",
    "input": "laplacian2d:side=60,shift=1",
    "repeats": 2,
    "options": {"pointer": "gaussian", "engine": "chebyshev"},
}


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or function(*given))
    return calls


def test_each_spectrum_is_found_once_however_many_workers_share_it(small, tmp_path, monkeypatch):
    calls = counted(monkeypatch, exact, "_diagonalised")
    grid = {"squeezing_db": [3, 10], "model.shift": [1, 2, 3], "engine": ["auto", "exact"], "encoding": ["paper"]}
    assert cvqpe.sweep(small | {"grid": grid}, tmp_path, workers=5).points == 24
    assert sorted(operator.diagonal()[0] for (operator,) in calls) == [5, 6, 7]


@pytest.mark.parametrize(("room", "inputs"), [(0, 1), (2**30, 3)])
def test_inputs_are_worked_on_together_only_while_they_fit(small, tmp_path, monkeypatch, room, inputs):
    held, wait = [], dispatch.Dispatch._collect

    def collect(self):
        held.append(len({each.group for each in self._submitted.values()}))
        wait(self)

    monkeypatch.setattr(dispatch, "_HELD_BYTES", room)
    monkeypatch.setattr(dispatch.Dispatch, "_collect", collect)
    assert cvqpe.sweep(small | {"grid": {"model.shift": [1, 2, 3]}}, tmp_path, workers=4).failed == 0
    assert max(held) == inputs


def test_a_scaled_matrix_does_not_share_the_spectrum_of_the_plain_one(tmp_path):
    matrix = np.array([[1.0, 2.0], [2.0, 100.0]])
    options = {"precondition": "jacobi", "exact": True}
    row = pd.read_csv(cvqpe.sweep({"command": "logdet", "input": matrix, "options": options}, tmp_path).csv).iloc[0]
    assert row["exact"] == pytest.approx(np.log(96))
    assert (row["bounds.low"], row["bounds.high"]) == pytest.approx((0.8, 1.2), abs=0.01)


def test_a_large_matrix_is_bounded_once_and_its_moments_found_once_a_repeat(tmp_path, monkeypatch):
    searches, factorisations = (
        counted(monkeypatch, lanczos, "_ritz_values"),
        counted(monkeypatch, classical, "_pivots"),
    )
    blocks = counted(monkeypatch, recurrence.FusedRecurrence, "overlaps")
    options = LARGE["options"] | {"exact": True, "coupling": 10, "shots": 10**4}
    cvqpe.sweep(LARGE | {"repeats": 1, "options": options}, tmp_path / "one")
    alone = len(searches), len(blocks)
    searches.clear(), blocks.clear(), factorisations.clear()
    requests = counted(monkeypatch, SharedWork, "once")

    study = LARGE | {"options": options, "grid": {"max_shots": [10**5 * k for k in range(1, 7)]}}
    table = pd.read_csv(cvqpe.sweep(study, tmp_path / "many", workers=4).csv)
    assert set(table["engine"]) == {"chebyshev"} and alone[1] > 0
    assert (len(searches), len(factorisations)) == (alone[0], 1)
    # The first probes run once in each repeat. Points can need other degrees and probes, and no need is met twice.
    needs = [key for _, key, _ in requests if key[0] == "moments"]
    assert len(blocks) == LARGE["repeats"] + len(set(needs))
    assert len({probes.tobytes() for _, probes, *_ in blocks}) > 1.5 * alone[1]  # the repeats' are not the same


def test_shared_moments_leave_a_point_the_same_whatever_else_is_on_the_grid(tmp_path):
    def rows(folder, workers, **grid):
        outcome = cvqpe.sweep(LARGE | {"grid": grid}, tmp_path / folder, workers=workers)
        return pd.read_csv(outcome.csv, float_precision="round_trip").set_index(["epsilon", "encoding", "repeat"])

    whole = rows("whole", 1, epsilon=[0.003, 0.01, 0.03], encoding=["centered", "paper"])
    part = rows("part", 3, epsilon=[0.01], encoding=["paper", "centered"])
    grown = rows("part", 4, epsilon=[0.03, 0.01, 0.003], encoding=["paper", "centered"])
    pd.testing.assert_frame_equal(grown.sort_index(), whole.sort_index(), check_exact=True, check_like=True)
    assert part["value"].equals(whole["value"][part.index])

    line = 4 * np.sin(np.pi * np.arange(1, 61) / 122) ** 2
    whole["interval"] = list(zip(whole["interval.low"], whole["interval.high"], strict=True))
    assert all(agrees(row, np.log(line[:, None] + line + 1).sum()) for row in whole.itertuples())
