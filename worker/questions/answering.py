"""Finds the answer to a question, and sends it plain or masked."""

from collections.abc import Callable
from functools import partial

from sparsevote.common.errors import ProtocolError
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire import sums
from sparsevote.common.wire.ballot import unpack_indices
from sparsevote.common.wire.questions import layout_of
from sparsevote.common.wire.sums import Answer
from sparsevote.worker.disclosure.keyring import Keyring
from sparsevote.worker.questions import comparisons, descriptions, evidence, likelihood, tallies
from sparsevote.worker.questions.question import Question
from sparsevote.worker.questions.scoring import SCORING_ANSWERS
from sparsevote.worker.refits import check_all_means_are_needed, requested_columns, requested_model
from sparsevote.worker.sample import Progress, Sample

ANSWERS: dict[str, Callable[[Question], Answer]] = {
    "counts": descriptions.counts,
    "tally": tallies.tally,
    "votes": tallies.votes,
    "means": likelihood.means,
    "squares": likelihood.squares,
    "products": likelihood.products,
    "line": likelihood.line,
    "ranks": evidence.ranks,
    "ratios": evidence.ratios,
    "clustering": evidence.clustering,
    "heterogeneity": descriptions.heterogeneity,
    "reach": descriptions.reach,
    "twins": descriptions.twins,
    "contrasts": comparisons.contrasts,
    "standouts": comparisons.standouts,
    "spreads": comparisons.spreads,
    "digests": comparisons.digest,
    **SCORING_ANSWERS,
}

_ONLY_MASKED = (
    "counts",
    "tally",
    "votes",
    "means",
    "squares",
    "products",
    "heterogeneity",
    "standouts",
    "spreads",
)


def answer_sums(
    sample: Sample, request: pb.Request, keyring: Keyring, progress: Progress | None
) -> pb.Sums:
    """Answer a question whose replies add up: in the clear, or masked in a secure job."""
    asked, kind = request.sums_request, str(request.sums_request.WhichOneof("question"))
    sharing = keyring.sharing(request.job, asked.keys)
    if request.view.secure and sharing is None:
        return pb.Sums(keys_lost=True)
    if kind in _ONLY_MASKED and not request.view.secure:
        raise ProtocolError(f"the question about {kind} belongs in a secure job")
    if asked.means.all_columns:
        check_all_means_are_needed(sample)
    n_sites = sharing.n_sites if sharing else 1
    layout = layout_of(asked, sample.schema.n_features, n_sites)
    if kind == "votes":  # a ballot is no refit, so it has no limit on its columns
        columns = unpack_indices(asked.columns, sample.schema.n_features)
    else:
        columns = requested_columns(sample, asked.columns, sharing.all_rows if sharing else None)
    model = requested_model(sample, asked.model, columns)
    answer = partial(ANSWERS[kind], Question(sample, asked, columns, model, n_sites, progress))
    if sharing is None:
        return pb.Sums(values=sums.pack_plain(answer(), layout))
    values = keyring.mask(
        sharing,
        request,
        sums.masked_length(layout),
        lambda: sums.to_integer(answer(), layout, n_sites),
    )
    return pb.Sums(values=values or b"", keys_lost=values is None)
