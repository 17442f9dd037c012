"""A real worker, its flags, and a center that the test plays."""

import json
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import grpc
import numpy as np
import pandas as pd
import pytest

from sparsevote import InputError
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.stubs import site_pb2_grpc
from tests.cluster import PATIENCE
from tests.problems import make_frames, values


def test_the_byte_limit_holds_against_a_center_that_keeps_asking(cluster, files):
    replies = SimpleQueue()

    class Greedy(site_pb2_grpc.SiteServiceServicer):
        def Join(self, stream, context):
            view = pb.View(target="y", missing="mean")
            for step in range(1, 6):
                yield pb.Request(job=1, step=step, view=view, columns_request={"numeric": True})
                replies.put(next(stream))
            next(stream, None)

    server = grpc.server(ThreadPoolExecutor(1))
    site_pb2_grpc.add_SiteServiceServicer_to_server(Greedy(), server)
    server.add_insecure_port(cluster.address)
    server.start()
    try:
        cluster.env["SPARSEVOTE_MAX_JOB_BYTES"] = "700"
        cluster.worker(files["a"], "--audit-log", cluster.folder / "sent.jsonl")
        received = [replies.get(timeout=PATIENCE) for _ in range(5)]
    finally:
        server.stop(None).wait()
    assert [reply.WhichOneof("body") for reply in received] == ["columns"] * 2 + ["refusal"] * 3
    logged = map(json.loads, (cluster.folder / "sent.jsonl").read_text().splitlines())
    sizes = [line["bytes"] for line in logged if line["direction"] == "up"]
    assert sizes == [reply.ByteSize() for reply in received]


def test_a_known_precision_matrix_is_matched_to_the_columns_by_name(cluster, client, tmp_path):
    """With the sample's own precision, the debiased lasso is least squares."""
    frame = make_frames(columns=40)["a"].sample(frac=1, axis=1, random_state=0)
    X = frame.drop(columns="y")
    precision = pd.DataFrame(np.linalg.inv(np.cov(X.T, bias=True)), X.columns, X.columns)
    np.save(tmp_path / "omega.npy", precision.to_numpy())
    precision.iloc[::-1, ::-1].to_csv(tmp_path / "omega.csv", index=False)
    cluster.center()
    for level, ending in enumerate(["npy", "csv"]):  # the very same rows would be refused
        frame.assign(y=frame["y"] + level).to_csv(tmp_path / f"{ending}.csv", index=False)
        flags = ["--name", ending, "--allow-dense", "--precision", tmp_path / f"omega.{ending}"]
        cluster.worker(tmp_path / f"{ending}.csv", *flags)

    model = client.fit("y", sites=2, scheme="dense", k=10, penalty=0.1)
    solution = np.linalg.lstsq(X - X.mean(), frame["y"], rcond=None)[0]
    expected = dict(zip(X.columns, solution, strict=True))
    assert values(model) == pytest.approx(
        {name: expected[name] for name in values(model)}, rel=1e-4
    )
    assert len(values(model)) == 10
    with pytest.raises(InputError, match="covers 40 columns and the job has 39"):
        client.fit("y", sites=2, drop=["x00"])
