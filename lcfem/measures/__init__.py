"""Numbers that are read off a state or a result: probes, charges, switching times and defects."""
