"""The results folder: its layout, its lock, and files that are whole or absent."""
