import pytest

from sparsevote.common.settings import make_settings
from sparsevote.server.jobs.hub import Connection, Hub
from sparsevote.server.jobs.site_choice import mistyped_site, waiting_to_join


@pytest.fixture
def hub():
    hub = Hub(lambda _: None)
    hub.connections = {name: Connection(name, "", None) for name in ("oslo", "site-1")}
    hub.ever_joined = {*hub.connections, "lyon", "lyons"}
    return hub


def naming(*sites):
    return make_settings({"target": "y", "site": sites})


@pytest.mark.parametrize(
    ("typed", "meant"), [("olso", "oslo"), ("OSLO", "oslo"), ("site1", "site-1")]
)
def test_a_slip_gets_the_nearest_name(hub, typed, meant):
    assert mistyped_site(naming(typed), hub).endswith(f'"{typed}". Did you mean "{meant}"?')


@pytest.mark.parametrize("sites", [["lyon"], ["site-2"], ["kyoto"], ["oslo", "oslo-east"]])
def test_a_site_that_may_be_still_to_join_is_waited_for(hub, sites):
    assert mistyped_site(naming(*sites), hub) is None
    waiting = waiting_to_join(naming(*sites), len(sites), hub)
    assert waiting.startswith(f"Waiting for site {sites[-1]} to join. Connected: oslo, site-1.")
