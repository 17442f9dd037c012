"""How a site tells the center of an error."""

from sparsevote.common.errors import CellError, InputError, ProtocolError
from sparsevote.common.logs import log
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.views import REVISION
from sparsevote.worker.disclosure.policy import Policy, PolicyError
from sparsevote.worker.tables.stamps import DataChangedError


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
