"""sparsevote result"""

from pathlib import Path
from typing import Annotated

from sparsevote.cli import options
from sparsevote.cli.fit import follow
from sparsevote.cli.options import OUTPUT, option
from sparsevote.cli.terminal import present, result_folder


def result(
    job: options.Job,
    center: options.Center = options.DEFAULT_ADDRESS,
    certs: options.Certs = None,
    insecure: options.Insecure = False,
    out: Annotated[Path | None, option(OUTPUT, "Also write its files here.", metavar="DIR")] = None,
    json: options.Json = False,
) -> None:
    """Show a job's result, waiting for it if need be.

    \b
    sparsevote result 7 --center hub:7400 --certs analyst --out results
    """
    from sparsevote.client import Client

    folder = out and result_folder(out)
    with Client(center, certs=certs, insecure=insecure) as client:
        present(follow(client, job, center), folder, json)
