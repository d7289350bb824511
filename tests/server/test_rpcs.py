import json

import grpc
import numpy as np
import pytest
from google.rpc import error_details_pb2
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from grpc_status import rpc_status

import starris
from problems import random_fields
from serving import health, metric, quiet_server, raw_call, reserved_address
from starris import Problem
from starris.emulator import Scenario, draw_problem
from starris.rpc import failures, transport
from starris.rpc.connection import CHANNEL_OPTIONS
from starris.v1 import solver_pb2 as pb
from starris_service import solve


def without_timing(solution):
    return vars(solution) | {"solve_seconds": None}


@pytest.mark.parametrize("protocol", ["ES", "MS", "TS"])
@pytest.mark.parametrize("problem", [draw_problem(), Problem(**random_fields(users=3, rx=0))])
def test_the_answer_over_a_socket_equals_the_one_in_process(client, problem, protocol):
    problem = problem.replace(protocol=protocol)
    options = {"effort": "thorough", "seed": 2**64 - 1, "trace": True, "warm_start": solve(problem)}
    np.testing.assert_equal(without_timing(client.solve(problem)), without_timing(solve(problem)))
    np.testing.assert_equal(
        without_timing(client.solve(problem, **options)), without_timing(solve(problem, **options))
    )


def test_evaluate_over_a_socket_equals_the_one_in_process(client):
    problem = draw_problem()
    solution, stricter = solve(problem), problem.replace(bs_power_w=1e-3)
    remote = client.evaluate(stricter, solution)
    np.testing.assert_equal(vars(remote), vars(starris.evaluate(stricter, solution)))
    assert remote.violations


def test_the_stated_limits_can_be_used(client):
    info = client.server_info()
    assert (info.max_users, info.max_antennas, info.max_coefficients) == (32, 256, 2**22)
    large = draw_problem(Scenario(elements=16384))
    large = large.replace(dl_cascade=large.dl_cascade)  # 5 MiB as cascades, past gRPC's default limit
    assert client.solve(large, effort="quick").weighted_sum_rate > 20


def test_single_precision_is_accepted(server):
    problem = Problem(**random_fields())
    request = transport.solve_request(problem, {})
    request.problem.dl_cascade.type = pb.COMPLEX_TYPE_COMPLEX64
    request.problem.dl_cascade.data = problem.dl_cascade.astype("<c8").tobytes()
    response = pb.SolveResponse.FromString(raw_call(server.address, request.SerializeToString()))
    assert response.solution.weighted_sum_rate == pytest.approx(solve(problem).weighted_sum_rate, rel=1e-4)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda p: setattr(p, "bs_power_w", float("nan")), "bs_power_w: must be finite, got NaN"),
        (lambda p: p.ClearField("bs_power_w"), "bs_power_w: is required"),
        (lambda p: setattr(p, "protocol", 9), "protocol: unknown value '9'; choose from ES, MS, TS"),
        (
            lambda p: setattr(p.dl_direct, "data", b"1"),
            "dl_direct: shape 2×3 of complex128 needs 96 bytes, got 1",
        ),
        (lambda p: p.dl_direct.shape.extend([2**31] * 3), "dl_direct: shape 2×3×2147483648×"),
        (
            lambda p: p.dl_direct.shape.reverse(),
            "dl_direct: expected shape U×Nt = 2×Nt, got 3×2; it looks transp",
        ),
        (lambda p: p.dl_direct.ClearField("type"), "dl_direct: its type must be"),
        (
            lambda p: p.MergeFromString(b"\xf8\x3f\x01"),
            "problem: has field number 1023, unknown to this server",
        ),
    ],
)
def test_bad_input_gets_invalid_argument_with_the_field(server, damage, message):
    request = transport.solve_request(Problem(**random_fields()), {})
    damage(request.problem)
    with pytest.raises(grpc.RpcError) as caught:
        raw_call(server.address, request.SerializeToString())
    assert caught.value.code() is grpc.StatusCode.INVALID_ARGUMENT
    assert caught.value.details().startswith(message)
    details = error_details_pb2.BadRequest()
    assert rpc_status.from_call(caught.value).details[0].Unpack(details)
    assert details.field_violations[0].field == message.partition(":")[0]
    assert str(failures.translate(caught.value, "")) == caught.value.details()


@pytest.mark.parametrize(
    ("factor", "message"),
    [(np.nan, "dl_cascade: must be finite"), (1e20, "dl_cascade: at full power it arrives")],
)
def test_new_channels_under_a_familiar_set_up_are_checked_and_used(server, client, factor, message):
    first = Problem(**random_fields())
    for problem in (first, first.replace(dl_cascade=2 * first.dl_cascade), first.replace(bs_power_w=1)):
        np.testing.assert_equal(without_timing(client.solve(problem)), without_timing(solve(problem)))
    request = transport.solve_request(first, {})
    request.problem.dl_cascade.data = (factor * first.dl_cascade).tobytes()
    with pytest.raises(grpc.RpcError, match=message):
        raw_call(server.address, request.SerializeToString())


def test_bytes_that_are_no_message_are_refused(server):
    with pytest.raises(grpc.RpcError, match=r"is not a valid starris\.v1\.SolveRequest"):
        raw_call(server.address, b"\xff\xff\xff")


def test_the_client_says_when_no_server_is_there():
    with (
        reserved_address() as address,
        starris.Client(address) as client,
        pytest.raises(starris.ServerUnavailableError, match=f"no starris server is answering at {address}"),
    ):
        client.solve(draw_problem())


def test_the_client_gives_up_at_its_deadline():
    with (
        reserved_address(listening=True) as address,
        starris.Client(address, timeout_s=0.2) as client,
        pytest.raises(starris.DeadlineExceededError),
    ):
        client.solve(draw_problem())


def test_reflection_describes_the_service(server):
    with grpc.insecure_channel(server.address, CHANNEL_OPTIONS) as channel:
        database = ProtoReflectionDescriptorDatabase(channel)
        assert "starris.v1.SolverService" in database.get_services()
        assert database.FindFileContainingSymbol("starris.v1.Problem").package == "starris.v1"


def test_health_is_serving_only_once_the_kernels_are_warm(monkeypatch):
    server, seen = quiet_server(), []
    monkeypatch.setattr(
        "starris_service.server.server.warm_up", lambda _: seen.append(health(server.address))
    )
    with server:
        assert [*seen, health(server.address)] == ["NOT_SERVING", "SERVING"]


def test_each_request_is_counted_and_logged_once(capsys):
    request = transport.solve_request(draw_problem(protocol="MS"), {}).SerializeToString()
    with quiet_server(log_level="info") as server:
        assert metric(server.metrics_address, "grpc_server_handled_total", grpc_code="InvalidArgument") == 0
        answer = raw_call(server.address, request, metadata=[("x-request-id", "frame-17")])
        with pytest.raises(grpc.RpcError):
            raw_call(server.address, b"")
        for name, labels, expected in [
            ("grpc_server_started_total", {"grpc_method": "Solve", "grpc_type": "unary"}, 2),
            ("grpc_server_handled_total", {"grpc_code": "InvalidArgument"}, 1),
            ("starris_solves_total", {"protocol": "MS", "termination": "converged"}, 1),
            ("starris_links_total", {"direction": "uplink", "state": "off"}, 2),
            ("starris_solve_seconds_count", {"protocol": "ES"}, 0),
            (
                "starris_weighted_sum_rate_sum",
                {},
                pb.SolveResponse.FromString(answer).solution.weighted_sum_rate,
            ),
        ]:
            assert metric(server.metrics_address, name, **labels) == expected
    lines = [json.loads(line) for line in capsys.readouterr().err.splitlines()]
    good, bad = (line for line in lines if line["event"] == "request")
    assert (good["request_id"], good["code"], good["protocol"]) == ("frame-17", "OK", "MS")
    assert (len(bad["request_id"]), bad["error"]) == (16, "side: is required")


def test_a_call_whose_time_remaining_is_none_has_no_deadline(server, monkeypatch):
    """gRPC documents None for a call without a deadline, although today it gives a vast number."""
    monkeypatch.setattr("grpc._server._Context.time_remaining", lambda _: None)
    problem = draw_problem(seed=1)
    with starris.Client(server.address) as client, client.track() as tracker:
        for answer in (client.solve(problem), tracker.solve(problem)):
            assert answer.weighted_sum_rate == solve(problem).weighted_sum_rate
