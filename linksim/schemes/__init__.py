"""Schemes: functions from a channel estimate to a Design."""
