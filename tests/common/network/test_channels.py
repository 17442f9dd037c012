import pytest

from sparsevote import InputError
from sparsevote.common.network.channels import Endpoint, keepalive_seconds


@pytest.mark.parametrize("address", ["localhost:7400", "127.0.0.2:1", "[::1]:7400"])
def test_loopback_needs_no_certificates(address):
    assert str(Endpoint.parse(address)) == address


@pytest.mark.parametrize("address", ["0.0.0.0:7400", "hub.example:7400", "[::]:7400"])
def test_plaintext_off_loopback_must_be_asked_for(address):
    with pytest.raises(InputError, match="--insecure"):
        Endpoint.parse(address)
    assert str(Endpoint.parse(address, insecure=True)) == address


@pytest.mark.parametrize("address", ["hub", ":7400", "hub:http", "hub:70000", "::1"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        Endpoint.parse(address, insecure=True)


def test_by_default_a_ping_and_its_timeout_fit_in_a_minute(monkeypatch):
    monkeypatch.delenv("SPARSEVOTE_KEEPALIVE", raising=False)
    assert 2 * keepalive_seconds() < 60
