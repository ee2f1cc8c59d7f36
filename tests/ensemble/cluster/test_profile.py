"""Profiles: what is accepted, what is refused, and what the YAML configuration adds."""

import sys
from pathlib import Path

import dask.config
import pytest

import atrm
from atrm.ensemble.cluster import connect, job_script

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": None}, "needs a kind"),
        ({"kind": "slrum"}, "Did you mean 'slurm'"),
        ({"jobs": None}, "jobs = 10"),
        ({"jobs": 0}, "jobs = 0"),
        ({"jobs": 2.5}, "jobs = 2.5"),
        ({"jobs": True}, "jobs = True"),
        ({"jobs": 10**6}, "over the limit"),
        ({"cores": None}, "cores = 8"),
        ({"cores": float("nan")}, "cores = nan"),
        ({"memory": "plenty"}, "memory = 'plenty' must be an amount of memory, such as"),
        ({"memory": "GB"}, "an amount of memory"),
        ({"memory": 8}, "too little"),
        ({"nanny": "false"}, "nanny = 'false' must be true or false"),
        ({"account": True}, "account = True must be one line of text"),
        ({"job_extra": ["-N 1", ""]}, r"job_extra_directives = \['-N 1', ''\] must be a list"),
        ({"scheduler_options": "x"}, "scheduler_options = 'x' must be a table"),
        ({"silence_logs": "eror"}, "Did you mean 'error'"),
        ({"waltime": "1:00:00"}, "Did you mean 'walltime'"),
        ({"walltime": "1 hour"}, "not a time that Slurm reads"),
        ({"kind": "lsf", "walltime": "01:00:00"}, "hours:minutes"),
        ({"kind": "lsf", "lsf_units": "bytes"}, "lsf_units = 'bytes' must be a unit"),
        ({"kind": "pbs", "walltime": "00:10"}, "10 s to PBS"),
        ({"resource_spec": "x"}, "Unknown profile key"),
        ({"n_workers": 4}, "as jobs"),
        ({"processes": 1}, "Leave processes out"),
        ({"nanny": False}, "needs cores = 1"),
        ({"protocol": "tcp://"}, "security = false"),
        ({"security": "yes"}, "true, false or a table"),
        ({"security": {}}, "needs tls_ca_file"),
        ({"security": {"tls_ca_file": "absent.pem"}}, "not a file"),
        ({"scheduler_options": {"hots": "x"}}, "Did you mean 'host'"),
        ({"scheduler_options": {"host": "127.0.0.1", "interface": "lo"}}, "Keep one"),
        ({"config_name": "absent"}, "Unknown config_name"),
        ({"death_timeout": "soon"}, "death_timeout = 'soon' must be a length of time, such as"),
        ({"queue": "main\nrm results"}, "one line"),
        ({"queue": 'a"b'}, "double quotes"),
        ({"job_name": "a", "job-name": "b"}, "given twice"),
        ({"worker_extra_args": ["--nthreads=4"]}, "Leave --nthreads out"),
        ({"worker_extra_args": ["--preload 'x"]}, "unclosed quote"),
        ({"worker_extra_args": ["--lifetime", "2h"]}, "shorter than the walltime"),
    ],
)
def test_a_bad_profile_is_refused_before_anything_is_made(profile, change, message):
    for use in (job_script, connect):
        with pytest.raises(atrm.InputError, match=message):
            use(profile | change)
    assert [path.name for path in Path().iterdir()] == ["bin"]


def test_a_profile_as_people_write_it_gives_the_clean_ones_script(profile):
    text = 'kind = "Slurm"\r\njobs = "2"\r\ncores = 2.0\r\nmemory = "2\xa0GB"\r\nwalltime = 01:30:00\r\n'
    text += 'job-script-prologue = "module load python"\r\n[scheduler-options]\r\nhost = "127.0.0.1"\r\n'
    Path("é 1.toml").write_text(text, encoding="utf-16")
    clean = profile | {"walltime": "01:30:00", "job_script_prologue": ["module load python"]}
    assert job_script("é 1.toml") == job_script(clean)


def test_an_error_names_the_file(profile):
    Path("mine.toml").write_text('kind = "slurm"')
    with pytest.raises(atrm.InputError, match=r"^mine\.toml: .*jobs"):
        job_script("mine.toml")


@pytest.mark.parametrize("section", ["slurm", "my-site"])
def test_the_yaml_configuration_fills_in_and_is_quoted_too(profile, section):
    job_script(profile)  # dask-jobqueue adds its defaults on import
    configured = {"cores": 6, "processes": 1, "queue": "yaml", "account": "a b", "log-directory": "my logs"}
    configured |= {"worker-extra-args": ["--preload", "a b.py"]}
    with dask.config.set({f"jobqueue.{section}.{key}": value for key, value in configured.items()}):
        script = job_script(profile | {"cores": None, "queue": "profile", "config_name": section})
        assert dask.config.get(f"jobqueue.{section}.log-directory") == "my logs"
    for text in (
        "-p profile",
        '-A "a b"',
        "--nthreads 1 ",
        "--nworkers 6",
        "--preload 'a b.py'",
        'my logs/NAME.log"',
    ):
        assert text in script
    assert not Path("my logs").exists()


@pytest.mark.parametrize("module", ["dask_jobqueue.slurm", "cryptography"])
def test_a_missing_extra_is_named(profile, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(atrm.InputError, match=r"pip install .*\[hpc\]"):
        connect(profile)


def test_a_missing_sbatch_is_named(profile):
    with pytest.raises(atrm.InputError, match="sbatch is not on the PATH"):
        connect(profile)


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=4", "#SBATCH --mem=4G", "#SBATCH -t 01:00:00"]),
        ("pbs", ["#PBS -l select=1:ncpus=4:mem=3815MB", "#PBS -l walltime=01:00:00", "#PBS -j oe"]),
        ("sge", ["#$ -l h_rt=01:00:00", "#$ -S /bin/bash"]),
        ("lsf", ["#BSUB -n 4", "#BSUB -W 01:00"]),
    ],
)
def test_the_shipped_profiles_work_as_they_are_and_with_every_comment_taken_up(profile, kind, directives):
    shipped = ROOT / "cluster" / f"{kind}.toml"
    script = job_script(shipped)
    assert set(directives) <= set(script.splitlines())
    assert "--lifetime 3300s" in script

    lines = shipped.read_text().splitlines()
    Path("all.toml").write_text("\n".join(line.removeprefix("# ") if " = " in line else line for line in lines))
    assert "module load python" in job_script("all.toml")
