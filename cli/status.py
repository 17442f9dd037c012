"""sparsevote status"""

import dataclasses
import json
from typing import Annotated

from sparsevote.cli import options
from sparsevote.cli.terminal import show
from sparsevote.common.errors import listing
from sparsevote.common.text import printable


def status(
    center: options.Center = options.DEFAULT_ADDRESS,
    certs: options.Certs = None,
    insecure: options.Insecure = False,
    as_json: Annotated[bool, options.option(options.OUTPUT, "Print JSON.", "--json")] = False,
) -> None:
    """List a center's connected sites and its latest jobs."""
    from rich.text import Text

    from sparsevote.client import Client
    from sparsevote.summary import plain_table

    with Client(center, certs=certs, insecure=insecure) as client:
        now = client.status()
    if as_json:
        print(json.dumps(dataclasses.asdict(now), indent=2))
        return
    print(printable(f"Connected sites ({len(now.sites):,}): {listing(now.sites, 50) or 'none'}\n"))
    table = plain_table("job", "state", "target", "", left=4)
    for job in now.jobs:
        table.add_row(
            str(job.job), job.state, Text(printable(job.target)), Text(printable(job.detail))
        )
    show(table if now.jobs else "No jobs yet.")
