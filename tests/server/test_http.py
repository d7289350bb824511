import base64
import http.client
import json
import socket
import ssl
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from urllib.parse import urlencode

import grpc
import numpy as np
import pytest
import trustme
from google.protobuf import json_format

from serving import eventually, metric, quiet_server, reserved_address
from starris import InvalidInputError
from starris.emulator import draw_problem
from starris.rpc import transport
from starris.rpc.connection import CHANNEL_OPTIONS, split_address
from starris.v1 import loop_pb2, loop_pb2_grpc, solver_pb2_grpc
from starris.v1 import solver_pb2 as pb
from starris_service import Settings
from starris_service.server import http_server
from starris_service.server import server as server_module
from starris_service.server.http_body import json_text
from starris_service.server.http_json import from_json, to_json

SOLVE, INFO = "SolverService/Solve", "SolverService/GetServerInfo"
OPEN, STEP, CLOSE = "LoopService/OpenLoop", "LoopService/Step", "LoopService/CloseLoop"
REQUEST = transport.solve_request(draw_problem(seed=1), {"effort": "quick", "seed": 2**63})
LIMIT = 2**20


def tensor(values):
    array = np.asarray(values, "<c16")
    return {"shape": array.shape, "type": "COMPLEX_TYPE_COMPLEX128", "data": base64.b64encode(array).decode()}


OPENING = {
    "setup": {"side": 0, "bsPowerW": 1, "dl_noise_w": "1e-17", "stateReflection": tensor([1, -1])},
    "elements": 4,
}


@contextmanager
def http_door(**settings):
    server = quiet_server(http_listen="127.0.0.1:0", **settings).start(warm=False)
    try:
        yield server
    finally:
        server.stop()


@pytest.fixture(scope="module")
def server():
    with http_door(max_request_mib=1, http_hosts="solver.lab, other.lab") as server:
        yield server


def connect(server, tls=None):
    if tls:
        return closing(http.client.HTTPSConnection(server.http_address, timeout=120, context=tls))
    return closing(http.client.HTTPConnection(server.http_address, timeout=120))


def post(server, call, body=b"{}", headers=(), tls=None, method="POST"):
    """The status and the reply."""
    with connect(server, tls) as connection:
        body = json.dumps(body) if isinstance(body, dict) else body
        connection.request(method, f"/starris.v1.{call}", body, dict(headers))
        response = connection.getresponse()
        return response.status, json.load(response)


def begin(server, rest, call=INFO):
    """A socket on which a request has begun."""
    sock = socket.create_connection(split_address("http", server.http_address), 60)
    sock.sendall(f"POST /starris.v1.{call} HTTP/1.1\r\nHost: localhost\r\n{rest}".encode())
    return sock


def reply_on(sock):
    with sock, closing(http.client.HTTPResponse(sock)) as response:
        response.begin()
        return json.load(response)


def test_a_solve_gets_the_same_answer_through_both_doors_without_a_deadline(server):
    with grpc.insecure_channel(server.address, CHANNEL_OPTIONS) as channel:
        expected = solver_pb2_grpc.SolverServiceStub(channel).Solve(REQUEST).solution
    status, reply = post(server, SOLVE, json_format.MessageToDict(REQUEST))
    configuration = reply["solution"]["configuration"]
    assert status == 200 and configuration == json_format.MessageToDict(expected.configuration)
    problem = json_format.MessageToDict(REQUEST.problem, preserving_proto_field_name=True)
    _, rates = post(server, "SolverService/Evaluate", {"problem": problem, "configuration": configuration})
    assert rates["weightedSumRate"] == pytest.approx(expected.weighted_sum_rate)


def test_a_loop_runs_on_forms_as_octave_writes_them(server):
    def call(name, **message):
        status, reply = post(server, f"{name}?errors=200", urlencode({"json": json.dumps(message)}))
        assert status == 200
        return reply

    opened = call(OPEN, **OPENING)
    signs = 1 - 2 * np.reshape(opened["next"]["stateIndex"], (-1, 1, 1, 4))
    sounding = {"dl": tensor(signs @ [1e-6, 2e-6, -1e-6, 1e-6j]), "dlNoiseVariance": "1e-17"}
    step = {"loop": opened["loop"], "step": opened["next"]["step"], "timeS": 0, "sounding": sounding}
    assert call(STEP, **step)["solution"]["weightedSumRate"] > 10
    assert call(CLOSE, loop=opened["loop"]) == {}
    assert call(STEP, **step)["code"] == "not_found"
    assert post(server, STEP, step)[0] == 404


def test_a_long_form_is_unquoted_whole():
    for padding in range(3):
        text = "a" * padding + "+/ é" * 30_000
        assert json_text(urlencode({"json": text}).encode()) == text.encode()


@pytest.mark.parametrize(
    "name", [*pb.DESCRIPTOR.message_types_by_name, *loop_pb2.DESCRIPTOR.message_types_by_name]
)
def test_every_field_is_written_and_read_as_protobuf_does_it(name):
    def fill(message):
        for field in message.DESCRIPTOR.fields:
            held = getattr(message, field.name)
            if field.message_type:
                fill(held.add() if field.is_repeated else held)
                continue
            samples = {field.TYPE_DOUBLE: [-np.inf, 1e-300], field.TYPE_BYTES: [b"\xfb\xff"]}
            samples |= {field.TYPE_STRING: ['é"'], field.TYPE_BOOL: [True], field.TYPE_UINT64: [2**64 - 1]}
            values = samples.get(field.type, [1])
            held.extend(values) if field.is_repeated else setattr(message, field.name, values[-1])
        return message

    kind = getattr(pb, name, None) or getattr(loop_pb2, name)
    message = fill(kind())
    assert json.loads(to_json(message)) == json_format.MessageToDict(message)
    if name.endswith("Request"):
        assert from_json(json_format.MessageToJson(message).encode(), kind()) == message


def test_protobufs_other_spellings_are_read():
    text = b'\xef\xbb\xbf{"shape": [2.0, "3", 1e1], "type": 2, "data": "-_8"}'
    assert from_json(text, pb.ComplexTensor()) == pb.ComplexTensor(shape=[2, 3, 10], type=2, data=b"\xfb\xff")
    assert from_json(b'{"data": null}', pb.ComplexTensor()) == pb.ComplexTensor()


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ('{"periodz": 1}', "periodz: unknown field; did you mean periodS?"),
        ('{"setup": {"bs_power": 1}}', "setup.bs_power: unknown field; did you mean bs_power_w?"),
        ('{"periodS": 1, "period_s": 1}', "period_s: is given twice"),
        ('{"periodS": "soon"}', 'periodS: must be a number; got "soon"'),
        ('{"periodS": true}', "periodS: must be a number"),
        ('{"periodS": 1%s}' % ("0" * 400), "periodS: must be a number"),
        ('{"predict": "no"}', "predict: must be true or false"),
        ('{"name": "\\ud800"}', "name: must be a string"),
        ('{"elements": 1.5}', "elements: must be a whole number"),
        ('{"elements": NaN}', "elements: must be a whole number"),
        ('{"elements": "1e9999"}', "elements: must be a whole number"),
        ('{"effort": "quick"}', "effort: must be one of EFFORT_QUICK,"),
        ('{"panel": []}', "panel: must be an object, got a list"),
        ('{"setup": {"side": [[0]]}}', "setup.side: must be a flat list"),
        ('{"setup": {"dlNoiseW": [null]}}', "setup.dlNoiseW: must be a flat list"),
        ('{"setup": {"stateReflection": {"data": "AA*A"}}}', "setup.stateReflection.data: must be base64"),
        ('{"setup": {"stateReflection": {"data": [1, -1]}}}', "setup.stateReflection.data: must be base64"),
        ('{"name": "a",}', "request: is not JSON"),
        (b'{"name": "\xff"}', "request: is not JSON"),
        ("json={}&more=1", "request: as a form must have the one field"),
        ("[]", "request: must be an object"),
        pytest.param("[" * 9_999, "request: is nested too deeply", id="deep"),
        pytest.param('{"a":' * 100_000, "request: is nested too deeply", id="deeper"),
        pytest.param(" " * 8 * LIMIT, "request: has 8,388,608 bytes; the limit is 1,048,576", id="large"),
        pytest.param([b" " * LIMIT] * 8, "request: has too many bytes", id="large chunks"),
    ],
)
def test_bad_input_is_refused_by_name(server, body, complaint):
    status, error = post(server, OPEN, body)
    assert (status, error["code"]) == (400, "invalid_argument") and error["message"].startswith(complaint)


@pytest.mark.parametrize(
    ("rest", "complaint"),
    [
        ("Content-Length: -1\r\n\r\n", "Content-Length: must be"),
        ("Content-Length: 9999999999\r\n\r\n", "the limit is"),
        ("Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n", "cannot go with"),
        ("Transfer-Encoding: chunked\r\n\r\nffffffffff\r\n", "the limit is"),
        ("Transfer-Encoding: chunked\r\n\r\n" + "0" * 300, "malformed chunk"),
        ("Content-Encoding: gzip\r\n\r\n", "not supported"),
        ("Connect-Timeout-Ms: soon\r\n\r\n", "Connect-Timeout-Ms: must be"),
    ],
)
def test_bad_framing_is_refused_without_waiting_for_a_body(server, rest, complaint):
    assert complaint in reply_on(begin(server, rest))["message"]


def test_endless_values_are_refused_before_they_are_parsed():
    with pytest.raises(InvalidInputError, match=r"has over .* values"):
        from_json(b"[" + b"0," * 10**7, pb.Problem())


def test_parsing_takes_a_few_times_the_size_of_a_form():
    form = urlencode({"json": json.dumps({"data": "/" * (LIMIT // 2)})}).encode()
    tracemalloc.start()
    from_json(json_text(form), pb.ComplexTensor())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(form)


def test_a_large_body_is_counted_in_the_memory_while_it_arrives(server):
    def used():
        return metric(server.metrics_address, "starris_resource_used", resource="memory_bytes")

    with begin(server, f"Content-Length: {LIMIT}\r\n\r\n" + " " * (LIMIT // 2)):
        eventually(used)
    eventually(lambda: not used())


def test_one_connection_serves_many_calls_which_are_logged_and_counted(capfd):
    with http_door(log_level="info", log_format="json") as server, connect(server) as connection:
        ports = set()
        for body in (b"", iter([b"{", b"}"]), b'{"no": 1}', b"{}"):
            connection.request("POST", f"/starris.v1.{INFO}", body, {"X-Request-Id": "mine"})
            response = connection.getresponse()
            assert response.read() and response.headers["x-request-id"] == "mine"
            ports.add(connection.sock.getsockname())
        assert len(ports) == 1
        assert metric(server.metrics_address, "grpc_server_handled_total", grpc_code="OK") == 3
    lines = [json.loads(line) for line in capfd.readouterr().err.splitlines()]
    assert lines[0]["http"] == server.http_address
    assert [line["code"] for line in lines if "rpc" in line] == ["OK", "OK", "INVALID_ARGUMENT", "OK"]


def test_other_paths_and_methods_are_refused(server):
    status, error = post(server, "SolverService/Track")
    assert (status, error["code"]) == (404, "unimplemented") and STEP in error["message"]
    assert post(server, INFO, method="GET")[0] == 405


@pytest.mark.parametrize(
    ("header", "value", "status"),
    [
        ("Origin", "null", 403),
        ("Sec-Fetch-Site", "same-origin", 403),
        ("Host", "page.example:80", 403),
        ("Host", "127.0.0.1.page.example", 403),
        ("Host", "", 403),
        ("Host", "LOCALHOST:1", 200),
        ("Host", "[::1]:80", 200),
        ("Host", "[::1]", 200),
        ("Host", "other.lab", 200),
        ("Sec-Fetch-Mode", "cors", 200),  # Node's fetch sends it
    ],
)
def test_a_web_page_is_refused(server, header, value, status):
    assert post(server, INFO, headers={header: value})[0] == status


def test_the_timeout_header_is_the_deadline(server):
    status, error = post(server, SOLVE, json_format.MessageToDict(REQUEST), {"Connect-Timeout-Ms": "0"})
    assert (status, error["code"]) == (504, "deadline_exceeded")


@pytest.mark.parametrize("trickles", [False, True])
def test_a_slow_upload_is_refused(server, monkeypatch, trickles):
    monkeypatch.setattr(http_server, "STALL_S", 0.2)
    sock = begin(server, "Content-Length: 100000\r\n\r\n{")
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(reply_on, sock)
        with suppress(OSError):
            while trickles and not reply.done():
                sock.send(b" ")
                time.sleep(0.01)
        assert reply.result()["code"] == "deadline_exceeded"


def test_idle_and_stalled_connections_give_way(monkeypatch):
    monkeypatch.setattr(http_server, "STALL_S", 1000)
    monkeypatch.setattr(server_module, "_SPARE_CONNECTIONS", 0)
    small = {"workers": 1, "long_workers": 1, "queue": 1, "long_queue": 1, "max_streams": 0, "max_loops": 0}
    with http_door(**small) as server, ExitStack() as sockets:
        for _ in range(10):
            sockets.enter_context(begin(server, "Content-"))
            sockets.enter_context(begin(server, "Content-Length: 2\r\n\r\n"))
            sockets.enter_context(connect(server)).connect()
        assert post(server, INFO)[0] == 200


@pytest.fixture
def slow_solve(monkeypatch):
    """Begins a solve that lasts until its deadline has passed or it is cancelled."""
    deadlines = []

    def start(server, headers=""):
        solve = server._engine.solve

        def linger(request, size, deadline, notes):
            deadlines.append(deadline)
            eventually(lambda: deadline.expired)
            return solve(request, size, type(deadline)(), notes)

        monkeypatch.setattr(server._engine, "solve", linger)
        body = json_format.MessageToJson(REQUEST)
        sock = begin(server, f"{headers}Content-Length: {len(body)}\r\n\r\n{body}", SOLVE)
        return sock, eventually(lambda: deadlines)[0]

    return start


@pytest.mark.skipif(not http_server._HANG_UP, reason="only Linux tells of a caller that hangs up")
def test_a_caller_that_hangs_up_cancels_its_solve(server, slow_solve):
    sock, deadline = slow_solve(server)
    sock.close()
    eventually(lambda: metric(server.metrics_address, "grpc_server_handled_total", grpc_code="Canceled"))
    assert deadline.cancelled


def test_a_stopping_server_answers_what_it_accepted_and_frees_the_port(slow_solve):
    with http_door() as server:
        sock, deadline = slow_solve(server, "Connect-Timeout-Ms: 1000\r\n")
    assert "solution" in reply_on(sock) and not deadline.cancelled
    with pytest.raises(ConnectionRefusedError):
        post(server, INFO)


def test_a_server_that_is_not_ready_or_is_full_says_so(monkeypatch):
    with http_door(max_loops=0) as server:
        assert post(server, OPEN, OPENING)[0] == 429
        monkeypatch.setattr(server._service, "unready", "compiling")
        assert post(server, OPEN, OPENING) == (503, {"code": "unavailable", "message": "compiling"})


def test_the_door_is_off_by_default_and_its_address_is_checked():
    assert not Settings().http_listen
    for address, complaint in [("0.0.0.0:1", "beyond loopback"), ("8080", "expected HOST:PORT")]:
        with pytest.raises(InvalidInputError, match=f"http_listen: .*{complaint}"):
            Settings(http_listen=address)
    with reserved_address(listening=True) as taken, pytest.raises(InvalidInputError, match="already in use"):
        quiet_server(http_listen=taken).start(warm=False)


def test_a_caller_is_the_same_through_both_doors_and_others_are_kept_out(tmp_path):
    authority, bearer = trustme.CA(), {"Authorization": "Bearer one"}
    own, bench, other = (authority.issue_cert(name) for name in ("127.0.0.1", "bench.test", "other.test"))
    own.private_key_and_cert_chain_pem.write_to_path(pem := str(tmp_path / "server"))
    authority.cert_pem.write_to_path(ca := str(tmp_path / "ca"))
    (tmp_path / "tokens").write_text("one\ntwo\n")

    def tls(identity=None):
        context = ssl.create_default_context(cafile=ca)
        if identity:
            identity.configure_cert(context)
        return context

    with http_door(
        tls_cert=pem, tls_key=pem, tls_client_ca=ca, token_file=str(tmp_path / "tokens")
    ) as server:
        with connect(server) as silent:
            silent.connect()
            assert post(server, INFO, headers=bearer | {"Host": "starris.lab.svc"}, tls=tls(bench))[0] == 200
        assert post(server, INFO, tls=tls(bench))[0] == 401
        for context in (None, tls(), tls(trustme.CA().issue_cert("bench.test"))):
            with pytest.raises((OSError, http.client.HTTPException)):
                post(server, INFO, headers=bearer, tls=context)
        pems = authority.cert_pem, bench.private_key_pem, bench.cert_chain_pems[0]
        credentials = grpc.ssl_channel_credentials(*(one.bytes() for one in pems))
        with grpc.secure_channel(server.address, credentials, CHANNEL_OPTIONS) as channel:
            opening = from_json(json.dumps(OPENING).encode(), loop_pb2.OpenLoopRequest())
            stub = loop_pb2_grpc.LoopServiceStub(channel)
            loop = {"loop": stub.OpenLoop(opening, metadata=[("authorization", "Bearer one")]).loop}
        assert post(server, CLOSE, loop, bearer, tls(other))[0] == 404
        assert post(server, CLOSE, loop, {"Authorization": "Bearer two"}, tls(bench))[0] == 404
        assert post(server, CLOSE, loop, bearer, tls(bench)) == (200, {})
