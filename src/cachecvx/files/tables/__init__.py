"""Popularity tables, request logs, positions and links, read as people save them."""

from cachecvx.files.tables.layout import Column, Layout
from cachecvx.files.tables.readers import read_links, read_log, read_popularity, read_positions, read_values

__all__ = ["Column", "Layout", "read_links", "read_log", "read_popularity", "read_positions", "read_values"]
