"""No other process can use our engine. Each test knocks only at the one that it has started."""

import contextlib
import os
import socket
import sys
from pathlib import Path

import pytest

import dem_spark as dem
from benchmarks.resident import family
from tests.cohorts import only_spark
from tests.conftest import ENGINE

on_sail = pytest.mark.skipif(
    ENGINE != "sail" or sys.platform != "linux", reason="Sail's port is shut on Linux"
)
LISTENING = "0A"


def our_ports():
    ours = set()
    for pid in family(os.getpid()):
        for descriptor in Path(f"/proc/{pid}/fd").glob("*"):
            with contextlib.suppress(OSError):
                ours.add(os.readlink(descriptor))
    rows = map(str.split, Path("/proc/net/tcp").read_text().splitlines()[1:])
    listening = (row for row in rows if row[3] == LISTENING and f"socket:[{row[9]}]" in ours)
    return [int(row[1].partition(":")[2], 16) for row in listening]


@on_sail
def test_sails_port_takes_no_second_connection(spark):
    assert spark.range(3).count() == 3
    (port,) = our_ports()
    with pytest.raises(TimeoutError):
        socket.create_connection(("127.0.0.1", port), timeout=0.5)
    assert spark.range(4).count() == 4


@on_sail
def test_whoever_connects_while_sail_starts_gets_no_session(spark, monkeypatch):
    import grpc
    from pyspark.sql.connect import proto

    from dem_spark.engine.sail import server

    connected, strangers, refusals = server._connected, [], []

    def stranger_first(port):
        strangers.append(connected(port))
        request = proto.ConfigRequest(session_id="00000000-0000-4000-8000-000000000000")
        request.operation.get.keys.append("spark.sql.session.timeZone")
        try:
            server.SparkConnectServiceStub(strangers[-1]).Config(request)
        except grpc.RpcError as error:
            refusals.append(error.code())
        return connected(port)

    monkeypatch.setattr(server, "_connected", stranger_first)
    with pytest.raises(dem.EngineError, match="another program connected"):
        server.start_server()
    assert len(refusals) == len(strangers) == 3


@only_spark
def test_a_spark_of_ours_asks_for_its_secret(spark):
    assert spark.sparkContext._jsc.sc().env().securityManager().isAuthenticationEnabled()
