"""Errors, messages, the standard streams, inherited settings, and our files and folders."""
