"""Diagnostics, snapshots and checkpoints. docs/formats.md describes the files."""
