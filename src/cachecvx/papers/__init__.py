"""The five papers."""
