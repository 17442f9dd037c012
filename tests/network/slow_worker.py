"""The real command line, with a site that stalls in round HOLD_ROUND until HOLD_UNTIL exists."""

import os
import time
from pathlib import Path

from sparsevote.cli.app import main
from sparsevote.worker.site import Site

answer = Site.answer


def answer_slowly(site, request, progress):
    if request.round == int(os.environ["HOLD_ROUND"]):
        print("holding", flush=True)
        try:
            while not Path(os.environ["HOLD_UNTIL"]).exists():
                progress(float(os.environ["HOLD_AT"]))
                time.sleep(0.01)
        finally:
            print("let go", flush=True)
    return answer(site, request, progress)


if __name__ == "__main__":
    Site.answer = answer_slowly
    main()
