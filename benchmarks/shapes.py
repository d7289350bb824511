"""Requests of many shapes, and the memory that a server needs for each."""

import tracemalloc
import zlib
from typing import Any, NamedTuple

import numpy as np

import starris
from starris.emulator.fading import complex_normal
from starris.model.channel_kinds import KINDS, USER_KINDS
from starris.model.fields import PROBLEM_FIELDS
from starris.rpc import transport
from starris.v1 import solver_pb2 as pb
from starris.wire import codec
from starris_service.solver import Deadline
from starris_service.solver.cache import SolverCache


class Shape(NamedTuple):
    users: int = 2
    antennas: int = 4
    elements: int = 40
    subcarriers: int | None = None
    taps: int | None = None
    max_slots: int = 1
    objective: str = "sum_rate"
    protocol: str = "ES"
    phase_bits: int = 0
    states: int = 0
    dispersive: bool = False
    hops: bool = False
    self_interference: bool = False
    antenna_limits: bool = False
    min_rates: bool = False
    uplink: bool = True
    effort: str = "default"

    def __str__(self) -> str:
        changes = {
            name: value for name, value in self._asdict().items() if value != self._field_defaults[name]
        }
        return ", ".join(f"{name}={value}" for name, value in changes.items()) or "the default"


def problem_of(shape: Shape) -> starris.Problem:
    """With Rayleigh channels, on which the direct path and the surface both matter."""
    rng = np.random.default_rng(zlib.crc32(repr(shape).encode()))  # a table seen before would be cached
    sizes = {"U": shape.users, "M": shape.elements, "Nt": shape.antennas, "Nr": shape.antennas}
    layers = (shape.taps or shape.subcarriers,) if shape.subcarriers else ()
    plain = ("subcarriers", "taps", "max_slots", "objective", "protocol", "phase_bits")
    fields: dict[str, Any] = {name: getattr(shape, name) for name in plain}
    fields |= {"side": np.arange(shape.users) % 2, "bs_power_w": 100, "dl_noise_w": 1}
    for kind in KINDS if shape.self_interference else USER_KINDS:
        if shape.uplink or not kind.needs_uplink:
            gains = dict.fromkeys(kind.hops, shape.elements**-0.25) if shape.hops else {}
            for name, gain in {kind.direct: 1, **(gains or {kind.cascade: shape.elements**-0.5})}.items():
                axes = (*layers, *(sizes[axis] for axis in PROBLEM_FIELDS[name].axes))
                fields[name] = gain * complex_normal(rng, axes)
    if shape.uplink:
        fields |= {"ul_power_w": 10, "ul_noise_w": 1}
    if shape.states:
        axes = (shape.subcarriers, shape.states) if shape.dispersive else (shape.states,)
        for name in ("state_reflection", "state_transmission"):
            fields[name] = 0.7 * np.exp(2j * np.pi * rng.random(axes))
    if shape.self_interference:
        fields |= {"si_tx_residual": 1e-2, "si_rx_residual": 1e-2}
    if shape.antenna_limits:
        fields["bs_antenna_power_w"] = 100 / shape.antennas
    if shape.min_rates:
        fields["dl_min_rate"] = 0.1
    return starris.Problem(**fields)


def peak_bytes(request: pb.SolveRequest) -> int:
    """The most that is allocated between a request's arrival and its answer's leaving.

    tracemalloc sees NumPy's and Numba's arrays. It misses parsed messages, which count at their encoded size.
    """
    tracemalloc.start()
    try:
        data, response = request.SerializeToString(), pb.SolveResponse()
        problem, options = codec.decode_problem(request.problem), codec.decode_options(request.options)
        codec.encode_solution(SolverCache(capacity=0).solve(problem, options, Deadline()), response.solution)
        answer = response.SerializeToString()
        return tracemalloc.get_traced_memory()[1] + len(data) + len(answer)
    finally:
        tracemalloc.stop()


def request_of(shape: Shape, time_limit_s: float | None = None) -> pb.SolveRequest:
    return transport.solve_request(problem_of(shape), {"effort": shape.effort, "time_limit_s": time_limit_s})
