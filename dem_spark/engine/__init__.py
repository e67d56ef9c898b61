"""Starts, asks and feeds an engine (Spark, Spark Connect or Sail), and translates its errors.

Takes a study's run settings, and gives a session. It knows nothing of patients.
"""
