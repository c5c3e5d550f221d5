"""The commands that solve nothing. The docstring of each function is the command's help."""

from argparse import Namespace

import lcfem
from lcfem.cli import catalogue
from lcfem.errors import InputError


def init(options: Namespace) -> None:
    """list the demos, or copy one here"""
    print(catalogue.copy(options.name) if options.name else catalogue.listing())


def plot(options: Namespace) -> None:
    """draw the pictures that suit a result"""
    print(*lcfem.load(options.folder).plot(options.output, animate=options.animate, format=options.format), sep="\n")


def export(options: Namespace) -> None:
    """write the director or the permittivity tensor on a regular grid, for wave-optics tools and field solvers"""
    result, arguments = lcfem.load(options.folder), (options.output, options.snapshot, options.shape)
    if options.permittivity:
        kind = {"wavelength": options.wavelength, "signal": options.signal}
        result.export_permittivity(*arguments, **kind, overwrite=options.overwrite)
    elif options.wavelength or options.signal:
        raise InputError(f"--{'signal' if options.signal else 'wavelength'}: it goes with --permittivity")
    else:
        result.export_vti(*arguments, overwrite=options.overwrite)
    print(options.output)


def convert(options: Namespace) -> None:
    """convert a Gmsh mesh to XDMF, which ranks read in parallel"""
    from lcfem.mesh import converted

    target = options.output or options.mesh.with_suffix(".xdmf")
    if target.suffix != ".xdmf":
        raise InputError(f"-o {target}: the name must end in .xdmf")
    for path in (target, target.with_suffix(".h5")):
        if path.exists() and not options.overwrite:
            raise InputError(f"{path} is there already; replace it with --overwrite")
    converted.convert(options.mesh, target)
    print(target)
