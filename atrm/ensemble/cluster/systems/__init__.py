"""What differs between batch systems and is not in dask-jobqueue: job ids, states, variables, walltimes and logs."""

from atrm.ensemble.cluster.systems.base import BatchSystem, JobId, Listing, Phase
from atrm.ensemble.cluster.systems.lsf import LSF
from atrm.ensemble.cluster.systems.pbs import PBS
from atrm.ensemble.cluster.systems.sge import SGE
from atrm.ensemble.cluster.systems.slurm import Slurm

__all__ = ["SYSTEMS", "BatchSystem", "JobId", "Listing", "Phase"]

SYSTEMS = {"slurm": Slurm(), "pbs": PBS(), "sge": SGE(), "lsf": LSF()}
