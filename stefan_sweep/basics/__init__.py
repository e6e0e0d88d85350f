"""Errors, messages, and where the shipped files are."""
