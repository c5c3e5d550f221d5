"""Nematic liquid crystal director dynamics in an electric field."""
