"""Programs that are a sum over items, which share a few resources.

An allocation x has a row for each resource and a column for each item.
"""
