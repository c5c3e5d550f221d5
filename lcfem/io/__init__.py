"""The output folder: checkpoints, snapshots and tables, written and read. docs/formats.md describes the files."""
