"""A field that a path does not know cannot be ignored by it."""

from unittest import mock

import numpy as np
import pytest

from problems import random_fields, wideband_fields
from starris import InvalidInputError, Problem
from starris.model import band
from starris.model.fields import PROBLEM_FIELDS
from starris.model.schema import Field
from starris_service import Solver
from starris_service.solver import gates, prepared, verification
from starris_service.solver.fast.radios import recovery
from starris_service.solver.fast.strategies import time_switching

GATES = [name for name, gate in vars(gates).items() if isinstance(gate, frozenset) and name[0] != "_"]


@pytest.fixture(autouse=True)
def _a_new_field(monkeypatch):
    monkeypatch.setitem(PROBLEM_FIELDS, "novelty", Field(float, neutral=0))
    monkeypatch.setattr(band, "_wideband_fields", band._wideband_fields.__wrapped__)  # past its cache


@pytest.mark.parametrize("gate", GATES)
def test_a_gate_names_only_real_fields(gate):
    assert getattr(gates, gate) <= PROBLEM_FIELDS.keys() - {"novelty"}


def test_the_fast_method_takes_every_field():
    assert PROBLEM_FIELDS.keys() - gates.FAST == {"novelty"}


@pytest.mark.parametrize("method", ["fast", "alternating"])
def test_a_method_refuses_a_field_that_it_does_not_know_unless_that_is_neutral(method):
    solver = Solver(method=method, **({"tolerances": [1] * 4} if method == "alternating" else {}))
    with pytest.raises(InvalidInputError, match=f"novelty: the {method} method does not support"):
        solver.solve(Problem(**random_fields(), novelty=1))
    assert solver.solve(Problem(**random_fields(), novelty=0)).objective_value > 0


@pytest.mark.parametrize(
    ("fields", "module", "function", "is_shortcut"),
    [
        (random_fields(protocol="TS"), time_switching, "solve_exactly", True),
        (wideband_fields(protocol="TS"), recovery, "water_fill", True),
        (random_fields(), verification, "audit", True),
        (random_fields(), verification, "violations", False),
    ],
)
def test_a_shortcut_leaves_such_a_field_to_the_general_path(
    monkeypatch, fields, module, function, is_shortcut
):
    monkeypatch.setattr(gates, "FAST", gates.FAST | {"novelty"})
    values = []
    for novelty in (0, 1):
        problem, solver = Problem(**fields, novelty=novelty), Solver()
        with mock.patch.object(module, function, wraps=getattr(module, function)) as spy:
            values.append(solver.solve(problem).objective_value)
        assert spy.called == (is_shortcut != novelty)
    np.testing.assert_allclose(*values, rtol=2e-3)


def test_the_alternating_method_builds_nothing_of_the_fast_one():
    with mock.patch.object(prepared, "FastMethod") as fast:
        Solver(method="alternating", tolerances=[1] * 4).solve(Problem(**random_fields()))
    fast.assert_not_called()
