"""A site is a function from a request to a reply."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from sparsevote.common.arrays import Ints
from sparsevote.common.errors import CellError, InputError, ProtocolError
from sparsevote.common.limits import MAX_MESSAGE_BYTES, MAX_SHORTLIST
from sparsevote.common.logs import log
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.ballot import MAX_GRADES, BallotCode, unpack_indices
from sparsevote.common.wire.refits import MAX_BYTES_PER_ENTRY
from sparsevote.worker.disclosure.policy import UNRESTRICTED, Policy, PolicyError
from sparsevote.worker.memo import Memo
from sparsevote.worker.numerics import Design
from sparsevote.worker.precision import Precision
from sparsevote.worker.sample import Progress, Sample
from sparsevote.worker.tables import Table
from sparsevote.worker.tables.stamps import DataChangedError
from sparsevote.worker.voting import nominate

VERSION_BYTES = 4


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
    ) -> None:
        """Sites whose tables differ only in the target's values may share their `designs`."""
        self.policy = policy
        self._table = table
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
        sample = self._sample(request.view)
        match request.WhichOneof("body"):
            case "profile_request":
                reply = pb.Reply(profile=sample.profile())
                # A blank as long as a worker's version, so that every ledger counts the same bytes.
                reply.profile.version = bytes(VERSION_BYTES)
                return reply
            case "columns_request":
                return pb.Reply(columns=_list_columns(sample, request.columns_request))
            case "ballot_request":
                return pb.Reply(ballot=_vote(sample, request.ballot_request, progress))
            case "dense_request":
                return pb.Reply(dense=self._dense(sample, request.dense_request, progress))
            case "estimates_request":
                return pb.Reply(estimates=self._estimates(sample, request.estimates_request))
            case "moments_request":
                return pb.Reply(moments=self._moments(sample, request.moments_request))
            case "names_request":
                return pb.Reply(names=self._names(sample, request.names_request))
        raise ProtocolError("its kind is unknown; upgrade this worker")

    def _sample(self, requested: pb.View) -> Sample:
        self.policy.check_target(requested.target)
        view = pb.View()
        view.CopyFrom(requested)
        view.ClearField("fingerprint")
        view.ClearField("version")
        sample = self._samples.get(
            view.SerializeToString(),
            lambda: Sample(self._table, view, self.policy, self._precision, self._designs),
        )
        if requested.fingerprint not in (b"", sample.schema.fingerprint):
            raise ProtocolError("its columns have changed since the job began")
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
        shortlist = self._shortlist(sample, request.shortlist)
        restricted = sample.restricted(shortlist)
        if request.debiased:
            self.policy.check_dense()
            fit = sample.fit(request.lasso, None)
            estimates = restricted.debiased(fit, sample.design(), shortlist)
        else:
            estimates = restricted.least_squares()
            if request.HasField("lasso"):
                estimates = replace(estimates, z=sample.fit(request.lasso, None).z[shortlist])
        return estimates.pack(restricted.scales)

    def _moments(self, sample: Sample, request: pb.MomentsRequest) -> pb.Moments:
        if not 1 <= request.width <= MAX_BYTES_PER_ENTRY:
            raise ProtocolError("the width is out of range")
        shortlist = self._shortlist(sample, request.shortlist)
        return sample.restricted(shortlist).moments(request.width).pack()

    def _names(self, sample: Sample, request: pb.NamesRequest) -> pb.Names:
        schema, names = sample.schema, pb.Names()
        with_twins = set(self._shortlist(sample, request.twins_of).tolist())
        for index in unpack_indices(request.features, schema.n_features).tolist():
            column, level = schema.feature(index)
            twins = sample.twins(index) if index in with_twins else ()
            names.features.add(column=column, level=level, twins=twins)
        for column in dict.fromkeys(n.column for n in names.features if n.HasField("level")):
            names.categories.add(column=column, levels=schema.categorical[column])
        return names

    def _shortlist(self, sample: Sample, message: pb.Indices) -> Ints:
        if message.count > MAX_SHORTLIST:
            raise ProtocolError(f"the shortlist is longer than {MAX_SHORTLIST:,}")
        self.policy.check_refit(message.count, sample.rows)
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
    return pb.Reply(job=request.job, step=request.step, refusal=refusal)


def _vote(sample: Sample, request: pb.BallotRequest, progress: Progress | None) -> pb.Ballot:
    if len(request.grades) > MAX_GRADES:
        raise ProtocolError(f"a ballot has at most {MAX_GRADES} grades")
    fit = sample.fit(request.lasso, progress)
    ballot = nominate(sample.design(), fit.z, request)
    code = BallotCode(sample.schema.n_features, request.signs, len(request.grades))
    return pb.Ballot(
        count=len(ballot.indices), bits=code.encode(ballot), unconverged=not fit.converged
    )


def _list_columns(sample: Sample, request: pb.ColumnsRequest) -> pb.Columns:
    schema = sample.schema
    return pb.Columns(
        numeric=schema.numeric if request.numeric else (),
        categorical=[
            pb.Category(column=column, levels=levels)
            for column, levels in schema.categorical.items()
        ],
        empty=schema.empty,
        unusable=schema.unusable,
    )
