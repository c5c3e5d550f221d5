"""Questions asked backwards: the derivatives of results, fits to measurements, and optimal designs."""
