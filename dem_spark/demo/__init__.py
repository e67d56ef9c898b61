"""Synthetic studies, each as its rows and the settings that match them. No real patient is in them.

`registry` and `SETTINGS` have two fixed groups, and `campaign` and `CAMPAIGN_SETTINGS` risk sets.
"""

from dem_spark.demo.vaccination import SETTINGS as CAMPAIGN_SETTINGS
from dem_spark.demo.vaccination import campaign
from dem_spark.demo.valves import SETTINGS, registry

__all__ = ["CAMPAIGN_SETTINGS", "SETTINGS", "campaign", "registry"]
