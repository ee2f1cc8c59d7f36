"""`python -m benchmarks [SECTION...] [--cases TEXT...] [--whole]`"""

import argparse
import inspect
import os
import platform
import re
import subprocess
import sys
import warnings
from pathlib import Path

import atrm
from benchmarks import (
    comparison,
    enzyme,
    kernels,
    leaping,
    models,
    mosaic,
    release,
    scaling,
    species,
    startup,
    stores,
    well_mixed,
)
from benchmarks._measure import warm_up


def sweeps() -> None:
    """The overhead of a sweep"""
    # Through a small process of its own, since a child's peak memory starts from its parent's.
    subprocess.run([sys.executable, Path(__file__).with_name("sweeps.py"), "overhead"], check=True)


def workers() -> None:
    """How busy a sweep keeps 2,000 stand-in workers"""
    subprocess.run([sys.executable, "-m", "benchmarks.workers"], check=True, cwd=Path(__file__).parents[1])


SECTIONS = {
    section.__name__: section
    for section in (
        comparison.peers,
        enzyme.enzyme,
        well_mixed.mixed,
        comparison.hybrid,
        mosaic.mosaic,
        leaping.leap,
        kernels.diffusion,
        kernels.coupling,
        scaling.length,
        scaling.molecules,
        scaling.large,
        models.models,
        species.ring,
        species.memory,
        release.release,
        startup.startup,
        sweeps,
        stores.appending,
        workers,
    )
}


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    return names[0] if names else platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Print benchmarks as Markdown tables. Run it on an idle machine.",
        epilog="sections:\n" + "\n".join(f"  {name:10} {run.__doc__}" for name, run in SECTIONS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="default: all")
    parser.add_argument(
        "--cases", nargs="+", default=[], metavar="TEXT", help="release: only cases with one of these in their name"
    )
    parser.add_argument(
        "--whole", action="store_true", help="enzyme: run Smoldyn to the end, which takes up to an hour"
    )
    options = vars(parser.parse_args())
    names = options["sections"] or list(SECTIONS)
    for name in set(names) - set(SECTIONS):
        parser.error(f"there is no section {name!r}; choose from {', '.join(SECTIONS)}")

    machine = f"{_processor()}, {os.cpu_count()} cores"
    print(f"atrm {atrm.__version__}, Python {platform.python_version()}, {machine}\n")
    warnings.simplefilter("ignore", RuntimeWarning)  # several cases are chosen for their cost, not their accuracy
    warm_up()
    for name in names:
        print(f"## {SECTIONS[name].__doc__}\n", flush=True)
        SECTIONS[name](**{key: options[key] for key in inspect.signature(SECTIONS[name]).parameters})


if __name__ == "__main__":
    main()
