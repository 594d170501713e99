"""Plain TCP is for this machine alone. These tests judge addresses, and connect to none."""

import dask.config
import pytest

from dpxpres.system.errors import UsageError
from dpxpres.tools import execution
from dpxpres.tools.cluster import scheduler


@pytest.mark.parametrize(
    "host", ["head.invalid", "192.0.2.1", "0.0.0.0", "[2001:db8::1]", "127.0.0.1.invalid", "a.invalid@127.0.0.1"]
)
def test_another_machine_needs_tls_unless_dasks_settings_waive_it(host):
    with pytest.raises(UsageError, match="has no TLS"):
        scheduler.require_private(f"tcp://{host}:8786")
    scheduler.require_private(f"tls://{host}:8786")
    with dask.config.set({"distributed.comm.require-encryption": False}):
        scheduler.require_private(f"tcp://{host}:8786")


@pytest.mark.parametrize("host", ["127.0.0.1", "127.8.0.2", "localhost", "[::1]"])
def test_this_machine_needs_none(host):
    scheduler.require_private(f"tcp://{host}:8786")


def test_the_refusal_comes_before_there_is_a_client(monkeypatch):
    def no_client(_address):
        raise AssertionError("It got as far as making a client.")

    monkeypatch.setattr(scheduler, "_client", no_client)
    with (
        pytest.raises(UsageError, match="has no TLS"),
        execution.executor("tcp://a.invalid:1", 1, execution.Needs()),
    ):
        pass
