"""Ericksen–Leslie flow, which docs/flow.md describes. Only a case with a `flow` table imports this folder."""
