#!/usr/bin/env bash
# Run a sweep's driver as a Slurm job, where a login node will not have it. It submits the workers' jobs.
# With atrm's environment active:
#
#     sbatch cluster/driver.sbatch STUDY --cluster cluster/slurm.toml
#
# Two minutes before its walltime the driver gets SIGTERM, saves what is done and cancels its jobs.
# Submit the same command again to go on.
#SBATCH --job-name=atrm-driver
#SBATCH --output=atrm-driver-%j.log
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=24:00:00
#SBATCH --signal=B:TERM@120

# exec, so that the signal reaches the driver and not this shell.
exec atrm sweep "$@"
