"""The error for a cluster that cannot do the work."""

from atrm._errors import InputError


class ClusterError(InputError):
    """The batch system refuses the jobs, or they cannot start. The message has its words or a log's path."""
