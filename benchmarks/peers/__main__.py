"""`python -m benchmarks.peers OUTPUT MODULE CASE SEED SHARE [BOXSIZE]`: time one warm run of SHARE of a case.

A case that takes a box size and is given none searches for the best. The result goes to the file OUTPUT, as
JSON, because Smoldyn writes to standard output.
"""

import json
import sys
from importlib import import_module
from pathlib import Path


def main(output: str, module: str, case: str, seed: str, share: str, *given: str) -> None:
    peer = import_module(f"benchmarks.peers.{module}")
    run = getattr(peer, case)
    settings = [float(side) for side in given]
    if not settings and case in getattr(peer, "BOXSIZES", {}):
        trial_share, sides = peer.BOXSIZES[case]
        _, best = min((run(trial, trial_share, side).seconds, side) for trial in (1, 2) for side in sides)
        settings = [best]
    run(1, 0.02 * float(share), *settings)
    Path(output).write_text(json.dumps({"settings": settings, "run": run(int(seed), float(share), *settings)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
