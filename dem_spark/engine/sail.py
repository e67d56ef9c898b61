"""Start Sail, a Spark Connect server that needs no Java, inside this process."""

from __future__ import annotations

import atexit
import os
from functools import lru_cache
from typing import TYPE_CHECKING, cast

from dem_spark.engine.abilities import SAIL_SESSIONS

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@lru_cache
def sail_session() -> SparkSession:
    if not os.getenv("DEM_SPARK_DEBUG"):
        os.environ.setdefault("RUST_LOG", "off")
    from pysail.spark import SparkConnectServer
    from pyspark.sql.connect.session import SparkSession as ConnectSession

    server = SparkConnectServer("127.0.0.1", 0)
    server.start(background=True)
    atexit.register(server.stop)
    # pyspark.sql.functions builds Connect expressions only while this is set.
    os.environ["SPARK_CONNECT_MODE_ENABLED"] = "1"
    spark = ConnectSession.builder.remote(f"sc://127.0.0.1:{server.listening_address[1]}").create()
    atexit.register(spark.stop)
    spark.conf.set("spark.sql.session.timeZone", "UTC")
    SAIL_SESSIONS.add(spark)
    return cast("SparkSession", spark)
