"""Score a stored model without a network. The messages are those of a job at a center."""

from collections.abc import Mapping
from functools import partial

from sparsevote.common.result import Result, Validation
from sparsevote.common.settings import Settings
from sparsevote.runners.sources import Share, Sources
from sparsevote.server.method.job import Job
from sparsevote.server.method.validation import check_evaluation, evaluate
from sparsevote.worker.site import Site


def evaluate_files(stored: Result, sources: Sources, settings: Settings) -> Validation:
    sources.check()
    settings = sources.without_site_column(settings)
    return evaluate_sites(stored, Share(sources, process=0, processes=1).load(), settings)


def evaluate_sites(stored: Result, sites: Mapping[str, Site], settings: Settings) -> Validation:
    check_evaluation(stored, settings, len(sites))
    job = Job(1, settings, sites, steps=partial(evaluate, stored))
    job.advance()
    while job.result is None:
        for name, request in dict(job.pending).items():
            reply = sites[name].answer(request)
            job.receive(name, reply, reply.ByteSize())
        job.advance()
    assert isinstance(job.result, Validation)
    return job.result
