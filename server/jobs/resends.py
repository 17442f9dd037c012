"""Decides when a site that keeps reconnecting will never answer a request."""

from collections import Counter

from sparsevote.common.limits import MAX_RESENDS
from sparsevote.server.jobs.hub import Connection


class Resends:
    """Counts the streams on which one request came to nothing.

    A stream does not count if the same worker returns, and had shown on it that it was still
    computing or sending. A proxy may cut a healthy stream any number of times.
    """

    def __init__(self) -> None:
        self._last_asked: dict[str, tuple[Connection, int]] = {}  # with its signs of life by then
        self._failures: Counter[str] = Counter()

    def note_sending(self, connection: Connection) -> str | None:
        """Note that the request is due on a new stream. Returns why to give the site up, if so."""
        site = connection.site
        last = self._last_asked.get(site)
        self._last_asked[site] = connection, connection.signs_of_life
        if last is None:
            return None
        broken, signs_when_asked = last
        restarted = broken.instance != connection.instance
        if restarted or broken.signs_of_life == signs_when_asked:
            self._failures[site] += 1
        if self._failures[site] <= MAX_RESENDS:
            return None
        cause = (
            "its worker keeps restarting, so look at that worker's log and memory"
            if restarted
            else "its reply never got through, so look for a very slow link, or a proxy that "
            "limits the size of a request (client_max_body_size in nginx)"
        )
        return f"its stream broke {MAX_RESENDS + 1} times over one request: {cause}"
