"""Rainflow counting on every gauge."""
