import json
from datetime import UTC, datetime, timedelta

import grpc
import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa

import starris
from serving import health, quiet_server, raw_call
from starris import Tls
from starris.emulator import draw_problem
from starris.rpc import failures, transport
from starris_service import Settings, solve
from starris_service.cli import main

PROBLEM = draw_problem(seed=1)
SECRET = "correct-horse"


def track(client):
    with client.track() as tracker:
        return tracker.solve(PROBLEM)


RPCS = {
    "Solve": lambda client: client.solve(PROBLEM),
    "Evaluate": lambda client: client.evaluate(PROBLEM, solve(PROBLEM)),
    "GetServerInfo": lambda client: client.server_info(),
    "Track": track,
}


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    folder, ours, theirs = tmp_path_factory.mktemp("pem"), trustme.CA(), trustme.CA()
    blobs = {"ca": ours.cert_pem, "other_ca": theirs.cert_pem}
    for name, issued in (
        ("server", ours.issue_cert("127.0.0.1", "solver.test")),
        ("client", ours.issue_cert("bench.test")),
        ("stranger", theirs.issue_cert("bench.test")),
    ):
        blobs |= {name: issued.cert_chain_pems[0], f"{name}_key": issued.private_key_pem}
    for name, blob in blobs.items():
        blob.write_to_path(folder / name)
    (folder / "tokens").write_text(f"# one for each testbed\r\n{SECRET}\r\n\r\nanother\r\n", "utf-8-sig")
    return {name: str(folder / name) for name in (*blobs, "tokens")}


@pytest.fixture(scope="module")
def guarded(pem):
    tls = {"tls_cert": pem["server"], "tls_key": pem["server_key"], "tls_client_ca": pem["ca"]}
    with quiet_server(**tls, token_file=pem["tokens"], health_listen="127.0.0.1:0") as server:
        yield server


def test_every_rpc_is_tried():
    assert set(RPCS) == set(transport.pb.DESCRIPTOR.services_by_name["SolverService"].methods_by_name)


@pytest.mark.parametrize("rpc", RPCS)
def test_only_the_right_certificates_and_token_are_let_in(guarded, pem, rpc, monkeypatch):
    good = Tls(ca=pem["ca"], cert=pem["client"], key=pem["client_key"])
    with starris.Client(guarded.address, tls=good, token=SECRET) as client:
        assert RPCS[rpc](client)
    monkeypatch.setattr(failures, "_PAUSES_S", [pause_s / 20 for pause_s in failures._PAUSES_S])
    for tls, token, refusal in [
        (good, None, starris.AuthenticationError),
        (good, SECRET[:-1], starris.AuthenticationError),
        (None, SECRET, starris.ServerUnavailableError),
        (Tls(ca=pem["ca"]), SECRET, starris.ServerUnavailableError),
        (
            Tls(ca=pem["ca"], cert=pem["stranger"], key=pem["stranger_key"]),
            SECRET,
            starris.ServerUnavailableError,
        ),
        (Tls(**vars(good) | {"ca": pem["other_ca"]}), SECRET, starris.ServerUnavailableError),
        (Tls(**vars(good) | {"server_name": "else.test"}), SECRET, starris.ServerUnavailableError),
    ]:
        with starris.Client(guarded.address, tls=tls, token=token) as client, pytest.raises(refusal):
            RPCS[rpc](client)


def test_the_command_line_takes_the_same_credentials(guarded, pem, tmp_path, capsys):
    starris.save_problem(PROBLEM, tmp_path / "case.npz")
    command = ["solve", str(tmp_path / "case.npz"), "--out", str(tmp_path / "out"), "--tls-ca", pem["ca"]]
    command += ["--server", f"{guarded.address},{guarded.address}", "--tls-server-name", "solver.test"]
    command += ["--tls-cert", pem["client"], "--tls-key", pem["client_key"]]
    assert main(command) == 1
    assert "the bearer token is missing or wrong" in capsys.readouterr().err
    assert main([*command, "--token-file", pem["tokens"]]) == 0


def test_the_health_port_serves_health_alone(guarded):
    assert health(guarded.health_address) == "SERVING"
    with pytest.raises(grpc.RpcError) as caught:
        raw_call(guarded.health_address, b"")
    assert caught.value.code() is grpc.StatusCode.UNIMPLEMENTED


def test_listening_beyond_loopback_needs_protection_or_a_flag():
    tls = {"tls_cert": "cert.pem", "tls_key": "key.pem"}
    for partial in ({}, tls, {"token": SECRET}):
        with pytest.raises(starris.InvalidInputError, match="pass --insecure"):
            Settings(listen="0.0.0.0:50051", **partial)
    for enough in ({"insecure": True}, tls | {"token": SECRET}, tls | {"tls_client_ca": "ca.pem"}):
        assert SECRET not in repr(Settings(listen="[::]:50051", **enough))


def test_a_key_that_does_not_fit_is_explained(pem):
    with pytest.raises(starris.InvalidInputError, match="is not the unencrypted PEM key of"):
        quiet_server(tls_cert=pem["server"], tls_key=pem["client_key"])


def self_signed(folder, key):
    name, now = x509.Name.from_rfc4514_string("CN=solver.test"), datetime.now(UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    digest = hashes.SHA256() if isinstance(key, ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey) else None
    encoding, path = serialization.Encoding.PEM, folder / "both.pem"
    secret = key.private_bytes(encoding, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(secret + builder.sign(key, digest).public_bytes(encoding))
    return str(path)


@pytest.mark.parametrize("curve", [ec.SECP256R1(), ec.SECP384R1(), None])
def test_the_keys_that_are_advised_work_at_both_ends(tmp_path, curve):
    path = self_signed(
        tmp_path, ec.generate_private_key(curve) if curve else rsa.generate_private_key(65537, 2048)
    )
    with (
        quiet_server(tls_cert=path, tls_key=path, tls_client_ca=path) as server,
        starris.Client(
            server.address, tls=Tls(ca=path, cert=path, key=path, server_name="solver.test")
        ) as client,
    ):
        assert client.server_info()


def test_keys_that_grpc_cannot_use_are_refused_at_the_start(tmp_path, guarded):
    keys = [ed25519.Ed25519PrivateKey.generate(), ed448.Ed448PrivateKey.generate()]
    for key in [*keys, *map(ec.generate_private_key, (ec.SECP521R1(), ec.SECP256K1(), ec.BrainpoolP256R1()))]:
        path = self_signed(tmp_path, key)
        with pytest.raises(starris.InvalidInputError, match=r"tls_cert: .* on the curve P-256 or P-384"):
            quiet_server(tls_cert=path, tls_key=path)
        with pytest.raises(starris.InvalidInputError, match="gRPC cannot use"):
            starris.Client(guarded.address, tls=Tls(cert=path, key=path))


def test_internal_errors_reach_the_caller_as_an_id_and_secrets_reach_no_log(monkeypatch, capsys):
    def broken(*_):
        raise ZeroDivisionError("a private detail")

    messages = []
    with quiet_server(token=SECRET, log_level="debug") as server:
        monkeypatch.setattr("starris_service.solver.prepared.Prepared.solve", broken)
        with starris.Client(server.address, token=SECRET) as client:
            for rpc in ("Solve", "Track"):
                with pytest.raises(
                    starris.ServerError, match=r"internal error, request id \w{16}$"
                ) as caught:
                    RPCS[rpc](client)
                messages.append(str(caught.value))
        with pytest.raises(grpc.RpcError):
            raw_call(
                server.address, b"", metadata=[("authorization", "Bearer guess"), ("x-request-id", '"' * 999)]
            )
    log = capsys.readouterr().err
    failures = [entry for entry in map(json.loads, log.splitlines()) if entry["level"] == "error"]
    assert [entry["request_id"] for entry in failures] == [message[-16:] for message in messages]
    assert all("a private detail" in entry["exception"] for entry in failures)
    assert not any(text in log for text in (SECRET, "guess", '\\"\\"', "j,", "j]"))
