"""Closed forms put to the test."""
