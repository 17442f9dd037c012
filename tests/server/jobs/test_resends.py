import pytest

from sparsevote.common.limits import MAX_RESENDS
from sparsevote.server.jobs.hub import Connection
from sparsevote.server.jobs.resends import Resends


def verdicts(restarts, shows_life):
    """What is decided on each of one stream more than the limit allows."""
    resends = Resends()
    for number in range(MAX_RESENDS + 2):
        connection = Connection("a", str(number) if restarts else "same", None)
        connection.note_life()  # from before the request, so it proves nothing
        yield resends.note_sending(connection)
        if shows_life:
            connection.note_life()


def test_a_worker_that_is_at_work_may_reconnect_without_end():
    assert not any(verdicts(restarts=False, shows_life=True))


@pytest.mark.parametrize(
    ("restarts", "shows_life", "cause"),
    [(True, True, "keeps restarting"), (False, False, "never got through")],
)
def test_a_site_that_gets_nowhere_is_given_up_with_the_cause(restarts, shows_life, cause):
    *allowed, last = verdicts(restarts, shows_life)
    assert not any(allowed)
    assert cause in last
