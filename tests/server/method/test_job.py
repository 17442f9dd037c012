"""A bad reply is refused and named, and the job ends as if that site had never answered."""

import numpy as np
import pytest

from sparsevote import JobError, Model
from sparsevote.common.settings import make_settings
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.packing import pack_floats
from sparsevote.runners.in_process import run_job
from tests.problems import SCHEMES, TRUTH, make_frames, make_sites, values, warned

SITES = make_sites(make_frames())


def fit_with_damage(kind, damage, at="a", **settings):
    def deliver(requests):
        replies = {name: SITES[name].answer(request) for name, request in requests.items()}
        for name, reply in replies.items():
            if name in at and reply.HasField(kind):
                damage(reply)
        return replies

    return Model(*run_job(make_settings({"target": "y"} | settings), SITES, deliver))


def setting(path, change):
    def damage(reply):
        *parents, field = path.split(".")
        for parent in parents:
            reply = getattr(reply, parent)
        setattr(reply, field, change(getattr(reply, field)))

    return damage


NAN = pack_floats(np.array([np.nan]), 4)
VOTES = SCHEMES["topl-topk"]


@pytest.mark.parametrize(
    ("path", "change", "settings", "cause"),
    [
        ("profile.fingerprint", lambda old: old[1:], {}, "fingerprint"),
        ("profile.features", lambda old: 2**31, {}, "more than"),
        ("ballot.count", lambda old: old + 1, VOTES, "5 votes"),
        ("ballot.bits", lambda old: old[:-2], VOTES, "do not match"),
        ("ballot.bits", lambda old: old * 50, VOTES, "oversized"),
        ("dense.values", lambda old: old[:-4] + b"\x00\x00\x80\x7f", SCHEMES["dense"], "finite"),
        ("dense.values", lambda old: old[4:], SCHEMES["dense"], "length"),
        ("estimates.values", lambda old: NAN + old[4:], VOTES, "finite"),
        ("estimates.rows", lambda old: old * 100, VOTES, "row count"),
        ("estimates.means.values", lambda old: b"", VOTES, "length"),
        ("moments.factor", lambda old: b"\x7f" * len(old), {}, "out of range"),
        ("moments.scales", lambda old: bytes([old[0] | 0x80]) + old[1:], {}, "out of range"),
    ],
)
def test_a_damaged_reply_costs_only_its_site(path, change, settings, cause):
    model = fit_with_damage(path.split(".")[0], setting(path, change), **settings)
    assert values(model) == pytest.approx(TRUTH, abs=0.1)
    assert warned(model, "Left out site a", "refused", cause)
    assert model.result.sites[0].intercept is None


def test_a_reply_of_the_wrong_kind_is_refused():
    model = fit_with_damage("ballot", lambda reply: reply.names.CopyFrom(pb.Names()))
    assert warned(model, "site a", "not the ballot")


def test_names_come_from_the_next_site_if_the_first_gives_bad_ones():
    model = fit_with_damage("names", lambda reply: reply.names.features.pop())
    assert set(values(model)) == set(TRUTH)
    assert [site.left_out for site in model.result.sites] == [None] * 3


def test_a_solver_that_did_not_converge_reaches_the_warnings():
    model = fit_with_damage("ballot", setting("ballot.unconverged", lambda old: True))
    assert warned(model, "did not converge at site a")


def test_with_no_site_left_the_job_fails_and_says_why():
    with pytest.raises(JobError, match=r"Only 0 of 3 sites.*sites a, b, c.*do not match"):
        fit_with_damage("ballot", setting("ballot.bits", lambda old: b""), at="abc")
