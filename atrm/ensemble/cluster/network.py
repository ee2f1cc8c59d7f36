"""Where the scheduler listens, and the certificates that keep everyone else out."""

import ipaddress
import os
import socket
from pathlib import Path
from typing import Any

from distributed import Security
from distributed.utils import get_ip_interface

from atrm._errors import InputError
from atrm.ensemble.cluster.profile import Profile
from atrm.ensemble.request.notes import say


def scheduler_options(profile: Profile) -> dict[str, Any]:
    """The profile's options for the scheduler, with one address for the workers and HTTP on loopback."""
    wanted = (
        "dashboard_address" in profile.scheduler_options
    )  # else Dask would take the address below as a wish for one
    options = {"protocol": profile.protocol, "dashboard": wanted, **profile.scheduler_options}
    interface = options.pop("interface", None) or profile.interface
    # Left to itself, Dask listens on every interface, and aims a socket at a public host to choose one.
    if "host" not in options:
        options["host"] = _address_on(interface) if interface else _own_address()
    dashboard = str(options.get("dashboard_address", 0)).removeprefix(":")
    options["dashboard_address"] = f"127.0.0.1:{dashboard}" if dashboard.isdigit() else dashboard
    return options


def on_loopback(profile: Profile) -> bool:
    """Whether only this machine can reach the scheduler. Its workers then need no other interface either."""
    try:
        host = str(scheduler_options(profile)["host"]).rpartition("://")[2].partition(":")[0]
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def note_loopback(profile: Profile) -> None:
    """Debian and others give a machine's name a loopback address, which suits only a cluster of one node."""
    chosen = profile.interface or {"host", "interface"} & set(profile.scheduler_options)
    if not chosen and on_loopback(profile):
        say(
            f"Note: this machine's name, {socket.gethostname()!r}, has a loopback address, so jobs on other nodes "
            'cannot reach the driver. If there are any, set interface in the profile, such as interface = "ib0".'
        )


def _address_on(interface: str) -> str:
    try:
        return get_ip_interface(interface)
    except ValueError as error:
        raise InputError(
            f"The scheduler cannot listen on interface {interface!r}: {error}. If the nodes have it and this "
            "machine does not, give this machine's own as interface in [scheduler_options]."
        ) from None


def _own_address() -> str:
    name = socket.gethostname()
    try:
        return socket.gethostbyname(name)
    except OSError:
        raise InputError(
            f"This machine's name, {name!r}, has no address. Set interface in the profile to the network "
            'that reaches the nodes, such as interface = "ib0".'
        ) from None


def files_in(folder: Path) -> dict[str, str]:
    return {part: str(folder / f"{part}.pem") for part in ("ca_file", "cert", "key")}


def worker_files(security: Security) -> dict[str, str]:
    """What a worker needs of `security`: each part is a path, or the PEM text itself."""
    parts = security.get_tls_config_for_role("worker")
    return {part: parts[part] for part in ("ca_file", "cert", "key") if parts[part]}


def share_with_workers(security: Security, folder: Path) -> dict[str, str]:
    """Write the parts that are only in memory into `folder`, for the user alone. Return all parts' paths."""
    parts = worker_files(security)
    for part, path in files_in(folder).items():
        if "\n" in parts.get(part, ""):
            folder.mkdir(mode=0o700, exist_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(parts[part])
            parts[part] = path
    return parts
