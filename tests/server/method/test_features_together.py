"""Faults that showed only where two features met."""

import numpy as np
import pytest

from sparsevote.common.errors import InputError
from sparsevote.common.settings import make_settings
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.views import view_of
from sparsevote.worker.disclosure.policy import Policy
from sparsevote.worker.site import Site
from sparsevote.worker.tables import read_table
from tests.outcomes import FLAGS, draw_frames
from tests.plink_sets import write_plink
from tests.problems import fit


@pytest.mark.parametrize(("secure", "count"), [(False, "7"), (True, "some")])
def test_a_remark_in_a_secure_job_has_no_count_of_the_sites_rows(tmp_path, secure, count):
    random = np.random.default_rng(0)
    calls, y = random.integers(0, 3, (40, 2)), random.standard_normal(40)
    bed = write_plink(tmp_path / "site.bed", calls, ["AG", "TC"], y)
    lines = [f"f{person} p{person} {y[person]}\n" for person in range(33)]
    bed.with_suffix(".pheno").write_text("FID IID y\n" + "".join(lines))
    view = view_of(make_settings({"target": "y", "secure": secure}))
    request = pb.Request(view=view, profile_request=pb.ProfileRequest())
    [remark] = Site(read_table(bed), Policy()).answer(request).profile.notes.remarks
    assert f"lacks {count} of the people" in remark


def test_a_worker_keeps_its_count_of_negative_times_to_itself():
    frames = draw_frames("cox")
    frames["a"].loc[:16, "y"] = -1
    with pytest.raises(InputError, match=r"the time is negative \(17 in all\)"):
        fit(frames, **FLAGS["cox"])
    with pytest.raises(InputError, match=r"the time is negative\. Correct"):
        fit(frames, Policy(), secure=True, **FLAGS["cox"])
