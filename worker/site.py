"""A site is a function from a request to a reply."""

from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
from google.protobuf.unknown_fields import UnknownFieldSet

from sparsevote.common.arrays import Ints
from sparsevote.common.errors import CellError, InputError, ProtocolError
from sparsevote.common.limits import MAX_MESSAGE_BYTES, MAX_SHORTLIST
from sparsevote.common.logs import log
from sparsevote.common.network.tls import Bundle
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire import sums
from sparsevote.common.wire.ballot import BallotCode, unpack_indices
from sparsevote.common.wire.packing import unpack_floats
from sparsevote.common.wire.points import Point
from sparsevote.common.wire.questions import layout_of
from sparsevote.common.wire.refits import MAX_BYTES_PER_ENTRY
from sparsevote.common.wire.views import REVISION
from sparsevote.worker.disclosure.keyring import Keyring
from sparsevote.worker.disclosure.memory import SiteMemory
from sparsevote.worker.disclosure.policy import UNRESTRICTED, Policy, PolicyError
from sparsevote.worker.disclosure.row_sets import RowGuard
from sparsevote.worker.estimates import Restricted
from sparsevote.worker.memo import Memo
from sparsevote.worker.numerics import Design
from sparsevote.worker.precision import Precision
from sparsevote.worker.questions import ANSWERS, Question
from sparsevote.worker.request_guard import guard_request
from sparsevote.worker.sample import Progress, Sample
from sparsevote.worker.tables import Table
from sparsevote.worker.tables.stamps import DataChangedError
from sparsevote.worker.voting import vote

VERSION_BYTES = 4

_ONLY_PLAIN = (
    "ballot_request",
    "dense_request",
    "estimates_request",
    "moments_request",
    "means_request",
)
_ONLY_SECURE = ("key_request", "peers_request", "intercept_request")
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


class Responder(Protocol):
    """What answers a center's requests: a `Site`, or a layer above one."""

    policy: Policy

    def answer(self, request: pb.Request, progress: Progress | None = None) -> pb.Reply: ...

    def refuse(self, request: pb.Request, error: Exception) -> pb.Reply: ...


class Site:
    """One version of one table. Its fits are kept, so later jobs on the same columns are quick."""

    def __init__(
        self,
        table: Table,
        policy: Policy = UNRESTRICTED,
        precision: Precision | None = None,
        designs: Memo[Design] | None = None,
        bundle: Bundle | None = None,
        memory: SiteMemory | None = None,
    ) -> None:
        """Sites whose tables differ only in the target's values may share their `designs`.

        With a `bundle`, the site signs its keys for secure jobs and checks those of the others.
        With a `memory`, its guards know what earlier versions of the table have answered.
        """
        self.policy = policy
        self._table = table
        self._keyring = Keyring(policy, bundle)
        self._memory = memory or SiteMemory()
        self._row_guard = RowGuard(table, policy, self._memory)
        self._precision = precision
        # A job whose sites' columns differ goes through several views before it fits on one.
        self._samples: Memo[Sample] = Memo(4)
        self._designs = designs or Memo[Design](1)

    def answer(self, request: pb.Request, progress: Progress | None = None) -> pb.Reply:
        try:
            reply = self._answer(request, progress)
            if reply.ByteSize() > MAX_MESSAGE_BYTES - 16:
                raise InputError(
                    f"Its reply of {reply.ByteSize():,} bytes is above the limit of "
                    f"{MAX_MESSAGE_BYTES:,}. Use fewer columns, or a scheme that sends less."
                )
        except (InputError, PolicyError, ProtocolError) as error:
            return self.refuse(request, error)
        reply.job, reply.step = request.job, request.step
        return reply

    def refuse(self, request: pb.Request, error: Exception) -> pb.Reply:
        return refusal_of(request, error, self.policy)

    def _answer(self, request: pb.Request, progress: Progress | None) -> pb.Reply:
        sample, held_back = self.sample(request.view), False
        if self.policy.guards_rows:
            sample, held_back = guard_request(sample, request, self.policy, self._memory)
        reply = self._reply(sample, request, progress)
        reply.held_back = held_back
        return reply

    def _reply(self, sample: Sample, request: pb.Request, progress: Progress | None) -> pb.Reply:
        kind = str(request.WhichOneof("body"))
        if kind in (_ONLY_PLAIN if request.view.secure else _ONLY_SECURE):
            raise ProtocolError(f"a {kind} does not belong in this kind of job")
        match kind:
            case "profile_request":
                self._keyring.forget(request.job)  # the number may be an earlier job's
                reply = pb.Reply(revision=REVISION, profile=sample.profile())
                # A blank as long as a worker's version, so that every ledger counts the same bytes.
                reply.profile.version = bytes(VERSION_BYTES)
                return reply
            case "columns_request":
                return pb.Reply(columns=_list_columns(sample, request.columns_request))
            case "ballot_request":
                return pb.Reply(ballot=_ballot(sample, request.ballot_request, progress))
            case "dense_request":
                return pb.Reply(dense=self._dense(sample, request.dense_request, progress))
            case "estimates_request":
                return pb.Reply(estimates=self._estimates(sample, request.estimates_request))
            case "moments_request":
                return pb.Reply(moments=self._moments(sample, request.moments_request))
            case "means_request":
                return pb.Reply(means=self._means(sample, request.means_request))
            case "sums_request":
                return pb.Reply(sums=self._sums(sample, request, progress))
            case "names_request":
                return pb.Reply(names=self._names(sample, request.names_request))
            case "key_request":
                return pb.Reply(key=self._keyring.new_key(request.job, sample.rows))
            case "peers_request":
                held = self._keyring.accept(request.job, request.peers_request.peers, sample.rows)
                return pb.Reply(peers=pb.Peers(keys_lost=not held))
            case "intercept_request":
                return pb.Reply(intercept=_intercept(sample, request.intercept_request))
        raise ProtocolError("its kind is unknown; upgrade this worker")

    def sample(self, requested: pb.View) -> Sample:
        """The rows and columns that a view selects. Raises what a request with it would meet."""
        if len(UnknownFieldSet(requested)):
            raise ProtocolError("the job has a setting that is unknown; upgrade this worker")
        self.policy.check_secure(requested.secure)
        for name in filter(None, [requested.target, requested.event]):
            self.policy.check_target(name)
        view = pb.View()
        view.CopyFrom(requested)
        view.ClearField("fingerprint")
        view.ClearField("version")
        sample = self._samples.get(
            view.SerializeToString(),
            lambda: Sample(
                self._table, view, self.policy, self._precision, self._designs, self._row_guard
            ),
        )
        if requested.fingerprint:
            if requested.fingerprint != sample.schema.fingerprint:
                raise ProtocolError("its columns have changed since the job began")
            sample.check_adjusted_have_values()
        return sample

    def _dense(
        self, sample: Sample, request: pb.DenseRequest, progress: Progress | None
    ) -> pb.Dense:
        self.policy.check_dense()
        fit = sample.fit(request.lasso, progress)
        values = fit.z if request.z_scores else fit.coef
        if not request.z_scores and values.any() and not 1e-30 < np.abs(values).max() < 1e30:
            raise InputError(
                "Its coefficients are too large or too small for float32. "
                "Rescale the target, or use --scheme auto."
            )
        return pb.Dense(values=values.astype("<f4").tobytes(), unconverged=not fit.converged)

    def _estimates(self, sample: Sample, request: pb.EstimatesRequest) -> pb.Estimates:
        if sample.view.family:
            raise ProtocolError("only the linear family has a site's own estimates")
        shortlist = self._columns(sample, request.shortlist)
        restricted = Restricted.of(
            sample.block(shortlist),
            sample.family.y,
            sample.absent(shortlist),
            sample.view.intercept,
        )
        if request.debiased:
            self.policy.check_dense()
            fit = sample.fit(request.lasso, None)
            estimates = restricted.debiased(fit, sample.design(request.lasso), shortlist)
        else:
            estimates = restricted.least_squares()
            if request.HasField("lasso"):
                estimates = replace(estimates, z=sample.fit(request.lasso, None).z[shortlist])
        return estimates.pack(restricted.scales)

    def _moments(self, sample: Sample, request: pb.MomentsRequest) -> pb.Moments:
        if not 1 <= request.width <= MAX_BYTES_PER_ENTRY:
            raise ProtocolError("the width is out of range")
        shortlist = self._columns(sample, request.shortlist)
        expansion = sample.expansion(shortlist, _model_on(sample, request.model, shortlist))
        return expansion.pack(request.width, exact_means=sample.view.shared_intercept)

    def _means(self, sample: Sample, request: pb.MeansRequest) -> pb.Means:
        if request.all_columns:  # only to centre the columns on, for which two digits will do
            _check_all_means_are_needed(sample)
            means, spreads = sample.means(None)
            return means.pack(spreads, 1e-2)
        means, spreads = sample.means(self._columns(sample, request.columns))
        return means.pack(spreads, 1e-4)

    def _sums(self, sample: Sample, request: pb.Request, progress: Progress | None) -> pb.Sums:
        """Answer a question whose replies add up: in the clear, or masked in a secure job."""
        asked, kind = request.sums_request, str(request.sums_request.WhichOneof("question"))
        sharing = self._keyring.sharing(request.job, asked.keys)
        if request.view.secure and sharing is None:
            return pb.Sums(keys_lost=True)
        if kind in _ONLY_MASKED and not request.view.secure:
            raise ProtocolError(f"the question about {kind} belongs in a secure job")
        if asked.means.all_columns:
            _check_all_means_are_needed(sample)
        n_sites = sharing.n_sites if sharing else 1
        layout = layout_of(asked, sample.schema.n_features, n_sites)
        if kind == "votes":  # a ballot is no refit, so it has no limit on its columns
            columns = unpack_indices(asked.columns, sample.schema.n_features)
        else:
            columns = self._columns(sample, asked.columns, sharing.all_rows if sharing else None)
        model = _model_on(sample, asked.model, columns)
        answer = partial(ANSWERS[kind], Question(sample, asked, columns, model, n_sites, progress))
        if sharing is None:
            return pb.Sums(values=sums.pack_plain(answer(), layout))
        values = self._keyring.mask(
            sharing,
            request,
            sums.masked_length(layout),
            lambda: sums.to_integer(answer(), layout, n_sites),
        )
        return pb.Sums(values=values or b"", keys_lost=values is None)

    def _names(self, sample: Sample, request: pb.NamesRequest) -> pb.Names:
        schema, names = sample.schema, pb.Names()
        if request.twins_of.count and sample.view.secure:
            raise ProtocolError("a secure job does not reveal a site's own twins")
        with_twins = set(self._columns(sample, request.twins_of).tolist())
        for index in unpack_indices(request.features, schema.n_features).tolist():
            column, level = schema.feature(index)
            twins = sample.twins(index).tolist() if index in with_twins else []
            names.features.add(
                column=column,
                level=level,
                label=sample.label_of(column),
                alleles=sample.alleles_of(column),
                twins=[schema.feature(twin).name for twin in twins],
                twin_indices=twins if request.twin_indices else (),
            )
        for column in dict.fromkeys(n.column for n in names.features if n.HasField("level")):
            names.categories.add(column=column, levels=schema.categorical[column])
        return names

    def _columns(self, sample: Sample, message: pb.Indices, all_rows: int | None = None) -> Ints:
        """The columns of a refit. In a secure sum, their limit counts the rows of all sites."""
        if message.count > MAX_SHORTLIST:
            raise ProtocolError(f"the shortlist is longer than {MAX_SHORTLIST:,}")
        self.policy.check_refit(message.count, all_rows or sample.counted_rows)
        return unpack_indices(message, sample.schema.n_features)


def refusal_of(request: pb.Request, error: Exception, policy: Policy) -> pb.Reply:
    """The reply that tells the center of an error, as far as the policy allows."""
    match error:
        case CellError() if not policy.quote_cells:
            cause, reason = pb.Refusal.INPUT, error.redacted
        case InputError():
            cause, reason = pb.Refusal.INPUT, str(error)
        case PolicyError():
            cause, reason = pb.Refusal.POLICY, str(error)
        case ProtocolError():
            cause, reason = pb.Refusal.FAULT, f"it could not follow the request: {error}"
        case _:  # an unforeseen message might quote data
            cause, reason = pb.Refusal.FAULT, f"it failed with {type(error).__name__}"
    log.info("Refused a request of job %d: %s", request.job, error)
    data_changed = isinstance(error, DataChangedError)
    refusal = pb.Refusal(cause=cause, reason=reason, data_changed=data_changed)
    opens_job = request.WhichOneof("body") in ("profile_request", "listing_request")
    revision = REVISION if opens_job else 0
    return pb.Reply(job=request.job, step=request.step, revision=revision, refusal=refusal)


def _ballot(sample: Sample, request: pb.BallotRequest, progress: Progress | None) -> pb.Ballot:
    ballot, converged = vote(sample, request, progress)
    code = BallotCode(sample.schema.n_features, request.signs, len(request.grades))
    return pb.Ballot(count=len(ballot.indices), bits=code.encode(ballot), unconverged=not converged)


def _intercept(sample: Sample, request: pb.InterceptRequest) -> pb.Intercept:
    if not sample.family.own_intercept:
        raise ProtocolError("the site has no intercept of its own")
    model = Point.unpack(request.model, sample.schema.n_features)
    means = unpack_floats(request.means, len(model.features))
    return pb.Intercept(value=sample.intercept(model, means))


def _model_on(sample: Sample, message: pb.Model, columns: Ints) -> Point:
    model = Point.unpack(message, sample.schema.n_features)
    if not np.isin(model.features, columns).all():
        raise ProtocolError("the model has a column that the request does not")
    return model


def _check_all_means_are_needed(sample: Sample) -> None:
    if not sample.view.shared_intercept:
        raise ProtocolError("only a shared intercept needs the means of all the columns")


def _list_columns(sample: Sample, request: pb.ColumnsRequest) -> pb.Columns:
    schema = sample.schema
    with_alleles = request.numeric and schema.allele_digest
    names = [*schema.numeric, *schema.categorical, *schema.empty] if with_alleles else []
    return pb.Columns(
        numeric=schema.numeric if request.numeric else (),
        categorical=[
            pb.Category(column=column, levels=levels)
            for column, levels in schema.categorical.items()
        ],
        empty=schema.empty,
        unusable=schema.unusable,
        alleles=map(sample.alleles_of, names),
    )
