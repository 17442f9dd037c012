import io
import sys
from dataclasses import replace

from sparsevote import JobStatus, SiteStatus
from sparsevote.cli.progress import showing_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def status(**states):
    sites = [SiteStatus(name=name, state=state, percent=50) for name, state in states.items()]
    return JobStatus(job=1, state="running", target="y", detail="Round 1.", round=1, sites=sites)


def shown(monkeypatch, stream, *statuses):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    with showing_progress("Starting.") as on_status:
        for each in statuses:
            on_status(each)
    return stream.getvalue()


def test_a_terminal_lists_the_late_site_among_many(monkeypatch):
    many = {f"s{number}": "ready" for number in range(2000)}
    text = shown(monkeypatch, Terminal(), status(**many, oslo="late", lyon="computing"))
    assert text.index("oslo") < text.index("late") < text.index("lyon") < text.index("computing")
    assert "and 1,986 ready" in text


def test_a_pipe_gets_a_plain_line_for_each_stage(monkeypatch):
    repeated = [status(oslo="late", lyon="ready")] * 5
    assert shown(monkeypatch, io.StringIO(), *repeated) == "Starting.\nRound 1. 1 late.\n"


def test_a_terminal_shows_a_site_that_awaits_its_operator(monkeypatch):
    site = SiteStatus(name="oslo", state="computing", percent=0, awaits_approval=True)
    text = shown(monkeypatch, Terminal(), replace(status(), sites=[site]))
    assert "awaiting approval" in text
