"""Surveys that have no data yet."""
