"""The peers' own virtual environment: make it, and run a case in it."""

import json
import subprocess
import sys
import tempfile
import venv
from functools import cache
from pathlib import Path

from benchmarks.peers.problems import Run

ROOT = Path(__file__).parent.parent
HOME = ROOT / ".venv-peers"
REQUIREMENTS = ROOT / "benchmarks" / "peers" / "requirements.txt"


@cache
def peer_python() -> Path:
    """The interpreter that has the peers, which are installed on first use."""
    python, installed = HOME / "bin" / "python", HOME / REQUIREMENTS.name
    if not installed.exists() or installed.read_text() != REQUIREMENTS.read_text():
        print(f"Installing the peers in {HOME.name}", file=sys.stderr)
        if not python.exists():
            venv.create(HOME, with_pip=True, symlinks=True)
        _call("Installing the peers", python, "-m", "pip", "install", "--quiet", "-r", REQUIREMENTS)
        installed.write_text(REQUIREMENTS.read_text())
    _call("Loading Smoldyn, which needs libGL (Debian: libgl1),", python, "-c", "import smoldyn._smoldyn")
    return python


class Peer:
    """One simulator on `share` of one case. Its first run searches for the box size that the later ones use."""

    def __init__(self, name: str, module: str, case: str, share: float = 1.0) -> None:
        self.name, self.module, self.case, self.share = name, module, case, share
        self.settings: list[float] = []
        self.runs: list[Run] = []

    def run(self, seed: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder, "run.json")
            arguments = [output, self.module, self.case, seed, self.share, *self.settings]
            _call(self.name, peer_python(), "-m", "benchmarks.peers", *map(str, arguments))
            result = json.loads(output.read_text())
        self.settings = result["settings"]
        self.runs.append(Run(*result["run"]))

    def __str__(self) -> str:
        return self.name + "".join(f" (boxsize {side:g})" for side in self.settings)


def _call(what: str, *command: str | Path) -> None:
    process = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, errors="replace")
    if process.returncode:
        raise SystemExit(f"{what} failed:\n{process.stderr[-2000:]}")
