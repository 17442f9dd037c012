"""sparsevote check --center"""

from pathlib import Path

from sparsevote.common.channels import Endpoint
from sparsevote.common.diagnosis import Fault, retrace
from sparsevote.common.errors import CenterError
from sparsevote.common.text import printable


def check_center(center: str, certs: Path | None, insecure: bool) -> None:
    """Prints each step as it ends, since the next may wait for seconds."""
    endpoint = Endpoint.parse(center, certs, insecure)
    try:
        for step in retrace(endpoint):
            print(f"ok      {step.name:<18}{printable(step.finding)}", flush=True)
    except Fault as fault:
        print(f"FAILED  {fault.step}", flush=True)
        raise CenterError(printable(str(fault))) from None
