"""Losses, penalties, robust summaries and result types."""
