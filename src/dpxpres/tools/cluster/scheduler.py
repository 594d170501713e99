"""The connection to a Dask scheduler. Everything that is asked of Dask is asked here."""

import asyncio
import ipaddress
import logging
import os
import pkgutil
import sys
import warnings
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

import dask.config
import distributed
from distributed.versions import VersionMismatchWarning

from dpxpres import __version__
from dpxpres.system.errors import ToolError, UsageError

_CONNECT_SECONDS = 5
_GREETING_SECONDS = 20
_SILENCE_SECONDS = 300
_OR_LOCAL = "or give `--scheduler local`."
_TLS_CURE = "Give this user the cluster's certificates in Dask's own settings, as docs/reference/cluster.md shows."
_INSTALL = (
    f"Install dpxpres {__version__} there with `pip install '.[cluster]'` in its source folder, and restart it."
)


class Scheduler:
    def __init__(self, address: str, client: Any) -> None:
        self.address, self._client = address, client

    async def workers(self) -> dict[str, str]:
        """Each worker's name, by its address. Raises ToolError once the scheduler is lost."""
        with suppress(Exception):
            if self._client.status == "running":
                async with asyncio.timeout(_SILENCE_SECONDS):
                    identity = await self._client.scheduler.identity()
                return {address: str(worker["name"]) for address, worker in identity["workers"].items()}
        raise ToolError(
            f"The connection to the scheduler {self.address} was lost.",
            "Start it again, and its workers. The next run carries on with what is not done.",
        )

    async def call(self, worker: str | None, function: Callable[..., Any], *arguments: object) -> Any:
        """Run a function outside Dask's queue of tasks: on that worker, or with None on the scheduler."""
        if worker is None:
            return await self._client.run_on_scheduler(function, *arguments)
        return (await self._client.run(function, *arguments, workers=[worker]))[worker]

    async def perform(self, worker: str, key: str, function: Callable[..., Any], *arguments: object) -> Any:
        """Run a task on that worker and no other. If the worker is lost, this waits until it is cancelled."""
        future = self._client.submit(function, *arguments, key=key, workers=[worker], allow_other_workers=False)
        try:
            return await future
        finally:
            future.release()

    async def other_version(self, worker: str | None) -> str | None:
        """How a worker's Python or dpxpres differs from ours, and the cure. Asking needs no dpxpres there."""
        python = await self.call(worker, pkgutil.resolve_name, "sys:hexversion")
        if python >> 16 != sys.hexversion >> 16:  # Paths, among other things, pickle differently.
            theirs, ours = (f"{version >> 24}.{version >> 16 & 255}" for version in (python, sys.hexversion))
            return f"It runs Python {theirs}, and this machine {ours}. Use the same on both."
        try:
            version = await self.call(worker, pkgutil.resolve_name, "dpxpres:__version__")
        except ImportError:
            return f"It does not have dpxpres. {_INSTALL}"
        if version != __version__:
            return f"It runs dpxpres {version}, and this machine {__version__}. {_INSTALL}"
        return None


@asynccontextmanager
async def connect(address: str) -> AsyncIterator[Scheduler]:
    """Connect to the scheduler. Raises UsageError if it does not answer, or cannot be used."""
    require_private(address)
    _silence_dask()
    client = _client(address)
    try:
        scheduler = Scheduler(address, client)
        greeting = asyncio.create_task(_greet(client, scheduler))
        try:
            # Dask retries a closed port until its time is up, and then does not say why it failed.
            if not (await asyncio.wait([greeting], timeout=1))[0]:
                await _require_open_port(address)
            await greeting
        finally:
            greeting.cancel()
        yield scheduler
    finally:
        with suppress(Exception):
            await asyncio.wait_for(client.close(), _CONNECT_SECONDS)


def require_private(address: str) -> None:
    """Raise UsageError for plain TCP to another machine. Dask runs what it is sent, and we unpickle its answers.

    Dask's `require-encryption` is unset by default, so `false` there is somebody's decision.
    """
    protocol, _, place = address.partition("://")
    if protocol == "tls" or _is_loopback(place.rpartition(":")[0]):
        return
    if dask.config.get("distributed.comm.require-encryption", None) is not False:
        raise UsageError(
            f"The scheduler {address} has no TLS, so anyone on the network could run code as this user.",
            f"Use tls://, as docs/reference/cluster.md shows, or 127.0.0.1 for a trial, {_OR_LOCAL}",
        )


def _is_loopback(host: str) -> bool:
    """Names are not looked up, as the answer could change before Dask asks for it."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _client(address: str) -> Any:
    untyped: Any = distributed  # Its client has no type annotations.
    try:
        security = untyped.Security()
        if address.startswith("tls://") and not (security.tls_ca_file and security.tls_client_cert):
            raise UsageError(f"The scheduler {address} needs a certificate, and none is set.", _TLS_CURE)
        if security.require_encryption and not address.startswith("tls://"):
            raise UsageError(f"Dask's settings require encryption, and {address} has none.", "Write tls://.")
        for file in (security.tls_ca_file, security.tls_client_cert, security.tls_client_key):
            if file and "\n" not in file and not os.access(file, os.R_OK):
                raise UsageError(f"{file}, which Dask's settings name for TLS, cannot be read.", _TLS_CURE)
        return untyped.Client(
            address,
            asynchronous=True,
            set_as_default=False,
            direct_to_workers=False,
            security=security,
            timeout=_GREETING_SECONDS,
            name="dpxpres",
        )
    except (OSError, ValueError) as error:
        raise UsageError(f"Dask cannot use {address} with its settings: {error}.", _TLS_CURE) from None


async def _greet(client: Any, scheduler: Scheduler) -> None:
    address = scheduler.address
    try:
        async with asyncio.timeout(_GREETING_SECONDS):
            await client
            difference = await scheduler.other_version(None)
    except Exception as error:
        cause = str(error.__cause__ or error).rstrip(".") or f"nothing came in {_GREETING_SECONDS} seconds"
        raise UsageError(
            f"{address} does not answer as a Dask scheduler: {cause}.",
            "Check the port, that both ends use tcp:// or both tls://, and that one authority signed both "
            "certificates.",
        ) from None
    if difference:
        raise UsageError(f"The scheduler {address} cannot be used.", difference)


async def _require_open_port(address: str) -> None:
    try:
        parts = urlsplit(address)
        async with asyncio.timeout(_CONNECT_SECONDS):
            _, writer = await asyncio.open_connection(parts.hostname, parts.port)
        writer.close()
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else str(error) or f"no answer in {_CONNECT_SECONDS} seconds"
        raise UsageError(
            f"The scheduler {address} cannot be reached: {cause}.",
            f"Start `dask scheduler` there, correct the `scheduler` setting, {_OR_LOCAL}",
        ) from None


def _silence_dask() -> None:
    """Turn off Dask's messages: cron mails whatever is printed, and we report each failure ourselves."""
    warnings.filterwarnings("ignore", category=VersionMismatchWarning)
    warnings.filterwarnings("ignore", module=r"(dask|distributed|tornado)\b")
    for name in ("asyncio", "dask", "distributed", "tornado", *logging.root.manager.loggerDict):
        if name.partition(".")[0] in ("asyncio", "dask", "distributed", "tornado"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
