"""The columns of diagnostics.csv that carry a name of the user's. No two results may share a column."""

from itertools import product

from lcfem.case.schema import Case
from lcfem.errors import InputError

#: An energy named "free" is allowed, since the first release had no column free_energy. It gets a warning.
BUILT_IN_ENERGIES = ("elastic", "kinetic", "anchoring", "magnetic")


def named_columns(case: Case) -> dict[str, str]:
    """Each column that a name of the case can give, and whose it is. Raises InputError if two would be the same."""
    has_signal = case.material.signal_eps_parallel is not None
    endings = {
        "energies": ["energy"],
        "probes": [
            "tilt",
            "twist",
            "potential",
            *["magnetic_potential"] * bool(case.magnetic and case.magnetic.poles),
            "order",
            "velocity_x",
            "velocity_y",
            "velocity_z",
        ],
        "electrodes": ["charge", "voltage", "connected", "capacitance", *["signal_capacitance"] * has_signal],
    }
    if case.potential and case.potential.frequency is not None:
        endings["probes"] += ["potential_phase"]
        endings["electrodes"] += ["voltage_phase", "current", "conductance"]
    endings["probes"] += [f"{name}_density" for name in case.ions]
    owners = {f"{name}_energy": "a built-in energy" for name in (*BUILT_IN_ENERGIES, *["ionic"] * bool(case.ions))}
    for table in endings:
        for name, ending in product(getattr(case, table), endings[table]):
            key, column = f"{table}.{name}", f"{name}_{ending}"
            if owners.setdefault(column, key) != key:
                raise InputError(f"{key}: it would share the column {column} with {owners[column]}; rename it")
    return owners
