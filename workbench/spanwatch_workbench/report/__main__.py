"""Make one report for the gateway's route, in the way that the gateway's `web/report.py` describes."""

import sys
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch_gateway.settings import load_gateway
from spanwatch_gateway.store.opening import StoreError
from spanwatch_gateway.store.reader import reading_site
from spanwatch_gateway.web.report import REFUSED
from spanwatch_workbench.report.facts import gather
from spanwatch_workbench.report.page import render


def _main(file: str, site: str, start: str, end: str, units: str) -> int:
    setup = load_gateway(Path(file))
    try:
        with reading_site(setup, site) as reader:
            facts = gather(reader, setup, int(start), int(end))
    except StoreError:
        raise
    except InputError as error:
        sys.stdout.buffer.write(str(error).encode())
        return REFUSED
    sys.stdout.buffer.write(render(facts, "us" if units == "us" else "metric").encode())
    return 0


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
