import http.client
import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from atrm.ensemble import sweep


def answer(port):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    try:
        connection.request("GET", "/status")
        response = connection.getresponse()
        return response.status, "bokeh" in response.read().decode().lower()
    finally:
        connection.close()


def listening(process):
    return [socket.laddr for socket in process.net_connections("tcp") if socket.status == "LISTEN"]


@pytest.mark.parametrize("place", [("--workers", "1"), ("--cluster", "profile.toml")], ids=["local", "cluster"])
def test_the_dashboard_is_served_on_loopback_at_the_address_printed(place, atrm_command, study, monkeypatch, folder):
    def visit(line):
        monkeypatch.setattr(sweep, "say", print)  # for the word on the interruption
        port = int(re.match(r"Dashboard: http://127.0.0.1:(\d+)/status .*ssh -L \1:127.0.0.1:\1 ", line)[1])
        assert answer(port) == (200, True)
        assert [address.ip for address in listening(psutil.Process()) if address.port == port] == ["127.0.0.1"]
        raise KeyboardInterrupt

    for command in ("sbatch", "scancel", "squeue"):
        Path(command).write_text("#!/bin/sh\n")
        Path(command).chmod(0o755)
    Path("profile.toml").write_text(
        'kind = "slurm"\njobs = 1\ncores = 1\nmemory = "1 GB"\nwalltime = "00:10:00"\n'
        'scheduler_options = { host = "127.0.0.1" }\n'
    )
    monkeypatch.setenv("PATH", str(folder), prepend=":")
    monkeypatch.setattr(sweep, "say", visit)
    atrm_command("sweep", study(""), *place, "--dashboard", status=130)


def test_none_is_served_unasked_and_a_scheduler_without_one_says_so(sweep_command, study, client):
    assert "serves no dashboard" in sweep_command(study(""), "--dashboard").output
    ports = client.run(lambda dask_worker: dask_worker.http_server.port).values()
    assert {answer(port)[0] for port in [*ports, client.cluster.scheduler.http_server.port]} == {404}


def test_without_bokeh_the_extra_is_named_before_any_work(study):
    """In a process of its own: here a failed import would break Dask's dashboard for later tests."""
    program = "import sys; sys.modules['bokeh'] = None; from atrm.cli import main; main()"
    command = [sys.executable, "-c", program, "sweep", study(""), "--dashboard"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert ".[dashboard]" in done.stderr
    assert not Path("study.zarr").exists()
