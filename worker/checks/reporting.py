"""A site's findings, as far as they may go to the center."""

from collections.abc import Iterable

from sparsevote.common.findings import Finding
from sparsevote.common.limits import MAX_NAME_LENGTH
from sparsevote.common.stubs import site_pb2 as pb

_BYTES_A_CHECK = 4_000
_SHARE_OF_BYTE_LIMIT = 0.01  # for each check, so that warnings do not crowd out the job itself
_BYTES_AN_ENTRY = 4  # besides its text


def pack_findings(
    findings: Iterable[Finding], with_details: bool, job_bytes: int | None
) -> list[pb.Findings]:
    """One message a check. Details may quote cells or count rows, so they need permission."""
    room = _BYTES_A_CHECK
    if job_bytes is not None:
        room = min(room, int(_SHARE_OF_BYTE_LIMIT * job_bytes))
    entries = dict.fromkeys(
        (each.check, each.column or "", (each.detail or "") if with_details else "")
        for each in findings
    )
    messages: dict[str, pb.Findings] = {}
    spent: dict[str, int] = {}
    for check, column, detail in entries:
        message = messages.setdefault(check, pb.Findings(check=check))
        spent[check] = spent.get(check, 0) + len((column + detail).encode()) + _BYTES_AN_ENTRY
        if message.columns and spent[check] > room:
            message.more = True
            continue
        message.columns.append(column)
        if with_details:
            message.details.append(detail[:MAX_NAME_LENGTH])
    return list(messages.values())
