"""Whom a real center lets in, and as what."""

import shutil

import grpc
import pytest

from sparsevote import CenterError, Client
from sparsevote.common.network.channels import NAME_KEY, PROTOCOL, PROTOCOL_KEY, Endpoint
from sparsevote.common.network.tls import Bundle, load_bundle
from sparsevote.common.stubs import jobs_pb2, jobs_pb2_grpc, site_pb2_grpc
from tests.cluster import sparsevote, until
from tests.deployment.mocks import grpc_server
from tests.problems import TRUTH, make_frames, values, write_frames


@pytest.fixture
def center(cluster, keeper):
    return cluster.center("--certs", keeper.center())


@pytest.fixture
def files(tmp_path):
    return write_frames(make_frames(), tmp_path)


def answer(endpoint):
    """The status code with which an Identify call ends."""
    with endpoint.channel() as channel:
        call = jobs_pb2_grpc.JobServiceStub(channel).Identify.future(jobs_pb2.IdentifyRequest())
        return call.code()


def test_certified_sites_and_an_analyst_fit_a_model(cluster, keeper, center, files):
    for name, file in zip(["oslo", "lyon"], files.values(), strict=False):
        cluster.worker(file, "--certs", keeper.bundle("site", name))
    with Client(cluster.address, certs=keeper.bundle("analyst", "ada")) as client:
        model = client.fit("y", sites=2)
    assert {site.name for site in model.result.sites} == {"oslo", "lyon"}
    assert values(model) == pytest.approx(TRUTH, abs=0.1)


def test_a_site_cannot_pose_as_another(cluster, keeper, center):
    claim = [(PROTOCOL_KEY, str(PROTOCOL)), (NAME_KEY, b"lyon")]
    with Endpoint.parse(cluster.address, keeper.bundle("site", "oslo")).channel() as channel:
        stream = site_pb2_grpc.SiteServiceStub(channel).Join(iter(()), metadata=claim)
        assert stream.code() == grpc.StatusCode.PERMISSION_DENIED
        assert 'that of site "oslo"' in stream.details()
    assert "joined" not in center.output


def test_only_an_analyst_has_anything_to_do_with_jobs(cluster, keeper, center):
    for bundle in keeper.bundle("site", "oslo"), keeper.folder / "center":
        with Client(cluster.address, certs=bundle) as client:
            for call in (
                lambda: client.submit("y", sites=1),
                lambda: client.wait(1),
                lambda: client.result(1),
                lambda: client.cancel(1),
                client.status,
            ):
                with pytest.raises(CenterError, match="needs the role analyst"):
                    call()


def test_an_analyst_cannot_vote(cluster, keeper, center, files):
    worker = cluster.worker(files["a"], "--certs", keeper.bundle("analyst", "ada"))
    assert worker.wait() == 1
    assert "needs the role site" in worker.output
    assert "joined" not in center.output


@pytest.mark.oldest
def test_the_center_itself_turns_away_all_that_it_did_not_certify(
    cluster, keeper, stranger, center
):
    ours = load_bundle(keeper.bundle("site", "oslo"))
    theirs = load_bundle(stranger.bundle("site", "oslo"))
    callers = {
        "plaintext": None,
        "no certificate": Bundle(ours.folder, ours.authority, None, None),
        "a stranger who trusts us": Bundle(
            ours.folder, ours.authority, theirs.certificate, theirs.key
        ),
        "expired": load_bundle(keeper.bundle("site", "old", days=-1)),
    }
    assert answer(Endpoint("127.0.0.1", cluster.port, ours)) == grpc.StatusCode.OK
    for caller, bundle in callers.items():
        code = answer(Endpoint("127.0.0.1", cluster.port, bundle))
        assert code == grpc.StatusCode.UNAVAILABLE, caller


@pytest.mark.oldest
@pytest.mark.parametrize("role", ["site", "analyst"])
def test_no_other_role_can_serve_as_a_center(cluster, keeper, role):
    # gRPC takes the common name for the host's when a certificate lists no hosts.
    impostor = keeper.bundle(role, "localhost")
    oslo = keeper.bundle("site", "oslo")
    with grpc_server(keeper.center("localhost")) as port:
        assert answer(Endpoint.parse(f"localhost:{port}", oslo)) == grpc.StatusCode.UNIMPLEMENTED
    with grpc_server(impostor) as port, Client(f"localhost:{port}", certs=oslo) as client:
        assert answer(Endpoint.parse(f"localhost:{port}", oslo)) == grpc.StatusCode.UNAVAILABLE
        with pytest.raises(CenterError, match="not a center's"):
            client.status()
    refused = cluster.start("center", "--listen", cluster.address, "--certs", impostor)
    assert refused.wait() == 2
    assert "not a center's bundle" in refused.output


def test_a_revoked_site_is_expelled_and_cannot_return(cluster, keeper, center, files):
    oslo = keeper.bundle("site", "oslo")
    worker = cluster.worker(files["a"], "--certs", oslo)
    cluster.worker(files["b"], "--certs", keeper.bundle("site", "lyon"))
    center.expect("joined", times=2)
    revoke = sparsevote("certs", "revoke", "oslo", "--update", "center", cwd=keeper.folder)
    assert revoke.returncode == 0
    assert worker.wait() == 1
    assert "revoked" in worker.output

    again = cluster.worker(files["a"], "--certs", oslo)
    assert again.wait() == 1
    assert "oslo is revoked" in again.output
    with Client(cluster.address, certs=keeper.bundle("analyst", "ada")) as client:
        until(lambda: client.status().sites == ("lyon",))


def test_a_bad_list_admits_nobody_and_an_old_one_forgives_nobody(
    cluster, keeper, stranger, center, files
):
    listed = keeper.folder / "center" / "revoked.pem"
    empty = listed.read_bytes()
    oslo, lyon = (
        Endpoint.parse(cluster.address, keeper.bundle("site", name)) for name in ("oslo", "lyon")
    )
    cluster.worker(files["a"], "--certs", lyon.bundle.folder)
    center.expect("joined")
    keeper.authority.revoke("oslo")
    keeper.authority.update(listed.parent)
    center.expect("1 revoked")

    for damage in (
        lambda: listed.write_bytes(empty[:100]),
        lambda: shutil.copy(stranger.authority.folder / "revoked.pem", listed),
        listed.unlink,
    ):
        damage()
        assert answer(oslo) == grpc.StatusCode.PERMISSION_DENIED
        assert answer(lyon) == grpc.StatusCode.UNAVAILABLE
    center.expect("No new call is admitted")

    listed.write_bytes(empty)
    assert answer(oslo) == grpc.StatusCode.PERMISSION_DENIED
    assert answer(lyon) == grpc.StatusCode.OK
    assert "lyon left" not in center.output


def test_a_center_does_not_start_when_it_could_admit_nobody(cluster, keeper, stranger):
    damaged = keeper.center()
    (damaged / "revoked.pem").write_text("")
    for bundle, cause in (damaged, "revoked.pem is damaged"), (stranger.center(days=-1), "expired"):
        where = ["--listen", cluster.address, "--state", cluster.folder / "state"]
        center = cluster.start("center", *where, "--certs", bundle)
        assert center.wait() == 2
        assert cause in center.output
