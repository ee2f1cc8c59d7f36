"""Dask's dashboard: whether it can be served, and where it is."""

import importlib
import ipaddress
import socket
from typing import TYPE_CHECKING, Any

from atrm._errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Scheduler


def require_dashboard() -> None:
    """Without this check Dask would serve a page that asks for bokeh."""
    try:
        importlib.import_module("distributed.dashboard.scheduler")
    except ImportError as error:
        raise InputError(
            f"--dashboard needs bokeh ({str(error).rstrip('.')}). In atrm's folder, run: pip install '.[dashboard]'"
        ) from None


def describe_dashboard(client: "Client") -> str:
    try:
        place = client.run_on_scheduler(_place)
    except (ImportError, AttributeError):
        return "The scheduler cannot say where its dashboard is, since it lacks this version of atrm."
    if place is None:
        return "The scheduler serves no dashboard. Start it with one, where bokeh is installed."
    scheme, address, port, prefix, machine = place
    ip = ipaddress.ip_address(address)
    host = machine if ip.is_unspecified else f"[{ip}]" if ip.version == 6 else address
    tunnel = f" (from another machine, first: ssh -L {port}:{host}:{port} {machine})" if ip.is_loopback else ""
    return f"Dashboard: {scheme}://{host}:{port}{prefix}/status{tunnel}"


def _place(dask_scheduler: "Scheduler") -> tuple[str, str, int, str, str] | None:
    """The client's own link names the workers' interface, on which the dashboard may not listen."""
    server: Any = dask_scheduler.http_server
    for application in dask_scheduler.http_application.applications:
        if hasattr(application, "prefix"):  # bokeh's
            scheme = "https" if server.ssl_options else "http"
            return scheme, server.address, server.port, application.prefix, socket.gethostname()
    return None
