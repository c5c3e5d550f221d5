"""An energy of your own: a polymer network holds the director, and so raises the threshold.

Try: python own-energy.py
"""

from math import pi, sqrt

from mpi4py import MPI

import lcfem

GAP, STIFFNESS = 4e-6, 10.0  # m, and J/m³


def network(d, x, t):
    """An energy per volume, of the director, the position and the time. ufl.grad(d) may be used too."""
    return STIFFNESS / 2 * (d[1] ** 2 + d[2] ** 2)


case = lcfem.Case(
    mesh=lcfem.Mesh(z=lcfem.Axis(edges=[0, GAP], cells=100)),
    material=lcfem.Material(name="5CB"),
    initial=lcfem.Initial(director=[1, 0, 0]),
    anchoring={"plates": lcfem.Anchoring(on=["zmin", "zmax"], direction=[1, 0, 0])},
    electrodes={"common": lcfem.Electrode(on="zmin", voltage=0), "pixel": lcfem.Electrode(on="zmax", voltage=0)},
    energies={"network": network},
)
result = lcfem.threshold(case, "electrodes.pixel.voltage", 0, 3, "out", overwrite=True)

material = result.summary["material"]
expected = sqrt((pi**2 * material["k11"] + STIFFNESS * GAP**2) / material["eps1"])
if MPI.COMM_WORLD.rank == 0:
    print(f"threshold {result.summary['threshold']:.4f} V; the closed form gives {expected:.4f} V")
