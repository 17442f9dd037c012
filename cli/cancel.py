"""sparsevote cancel"""

from sparsevote.cli import options
from sparsevote.common.errors import JobError


def cancel(
    job: options.Job,
    center: options.Center = options.DEFAULT_ADDRESS,
    certs: options.Certs = None,
    insecure: options.Insecure = False,
) -> None:
    """Stop a job, and the sites' work on it."""
    from sparsevote.client import Client

    with Client(center, certs=certs, insecure=insecure) as client:
        status = client.cancel(job)
    if status.state != "cancelled":
        raise JobError(f"Job {job} was not cancelled: its state is {status.state}. {status.detail}")
    caveat = status.detail.removeprefix("The job was cancelled.")
    print(f"Job {job} is cancelled.{caveat}")
