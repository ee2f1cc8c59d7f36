"""Fixtures that keep these tests away from any real queue, and drive `atrm sweep` as a user does."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ATRM = Path(sys.executable).with_name("atrm")
PATIENCE = 600  # seconds; only a failing test waits this long


def wait_until(condition):
    deadline, pause = time.monotonic() + PATIENCE, 0.01
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
        pause = min(1.5 * pause, 0.2)
    return value


@pytest.fixture
def until():
    return wait_until


@pytest.fixture
def profile(tmp_path, monkeypatch):
    """A minimal profile, in an empty working folder, with no batch system on the PATH."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    return {
        "kind": "slurm",
        "jobs": 2,
        "cores": 2,
        "memory": "2 GB",
        "scheduler_options": {"host": "127.0.0.1"},
    }


@pytest.fixture(scope="module")
def slurm():
    """Point Slurm's commands at the test Slurm. If one is offered, it has to work."""
    configuration = os.environ.get("ATRM_TEST_SLURM")
    if not configuration:
        pytest.skip("no test Slurm is offered in ATRM_TEST_SLURM; run the tests under .ci/slurm")
    assert "ClusterName=atrm-test\n" in Path(configuration).read_text(), "this is not the test Slurm"
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_", "SQUEUE_"))]:
            patch.delenv(name)
        patch.setenv("SLURM_CONF", configuration)
        patch.setenv("PATH", str(ATRM.parent), prepend=os.pathsep)
        yield


class Site:
    """A folder with a study of gated_model.py, a profile that gives its jobs a name, and a driver."""

    def __init__(self, folder):
        self.folder = folder
        self.name = f"test-{secrets.token_hex(4)}"
        self.store = folder / "study.zarr"
        self.driver = None
        self.profile = {
            "kind": "slurm",
            "jobs": 1,
            "cores": 1,
            "memory": "2 GB",
            "job_name": self.name,
            "log_directory": str(folder / "job logs"),
            "scheduler_options": {"host": "127.0.0.1"},
        }
        for name in ("study", "marks"):
            (folder / name).mkdir()
        shutil.copy(HERE / "gated_model.py", folder / "study" / "model.py")

    def write(self, runs, **profile):
        """Write the files, and return the arguments of `atrm sweep`. Only the driver is told of study/."""
        (self.folder / "study" / "study.toml").write_text(
            f'experiment = "model.py:draw"\nseed = 7\n[vary]\nx = {list(range(runs))}\n'
            f'[fixed]\nmarks = "{self.folder / "marks"}"\n'
        )
        self.profile |= profile
        lines = (f"{key} = {toml(value)}\n" for key, value in self.profile.items())
        (self.folder / "profile.toml").write_text("".join(lines))
        return ["study/study.toml", "--store", str(self.store), "--cluster", "profile.toml"]

    def start(self, runs, **profile):
        self.launch(self.write(runs, **profile))

    def launch(self, arguments):
        with (self.folder / "driver.log").open("w") as log:
            command = [ATRM, "sweep", *arguments]
            self.driver = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log, start_new_session=True)

    def finish(self):
        """The driver's exit status. Whatever it is, nothing may be left behind."""
        status = self.driver.wait(PATIENCE)
        assert "Traceback" not in self.output
        self.wait_until_clean()
        return status

    def wait_until_clean(self):
        wait_until(lambda: not self.jobs() and not self.certificates())

    @property
    def output(self):
        return re.sub(r"\s+", " ", (self.folder / "driver.log").read_text())

    def certificates(self):
        return list(self.folder.glob("job logs/.tls-*"))

    def jobs(self, states="PENDING,RUNNING,COMPLETING"):
        command = ["squeue", "--noheader", f"--name={self.name}", f"--states={states}", "--format=%i"]
        return sorted(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split(), key=int)

    def order(self, x, action):
        (self.folder / "marks" / f"order-{x}").write_text(action)

    def release(self, x):
        (self.folder / "marks" / f"order-{x}").unlink()

    def attempts(self, x):
        """The jobs in which run `x` has started."""
        marks = self.folder / "marks" / f"started-{x}"
        return marks.read_text().split() if marks.exists() else []

    def wait_for(self, condition):
        def met():
            assert self.driver is None or self.driver.poll() is None, self.output
            return condition()

        return wait_until(met)

    def close(self):
        if self.driver:
            self.driver.kill()
            self.driver.wait()
        subprocess.run(["scancel", f"--name={self.name}"], check=True)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


@pytest.fixture(scope="module")
def new_site(slurm, tmp_path_factory):
    sites = []

    def new():
        sites.append(Site(tmp_path_factory.mktemp("site")))
        return sites[-1]

    yield new
    for site in sites:
        site.close()


@pytest.fixture
def site(new_site):
    site = new_site()
    yield site
    site.close()
