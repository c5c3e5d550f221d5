"""A result: an output folder, and the numbers and pictures that are made of it."""

from os import PathLike
from pathlib import Path
from typing import Any

from lcfem.case.overrides import with_overrides
from lcfem.case.schema import Case
from lcfem.measures.defects import Defects
from lcfem.measures.switching import switching_times
from lcfem.optics.optical_results import LitResult


class Result(LitResult):
    """A result, as a job or `load` returns it. An `index` counts snapshots, and -1 is the last.

    Optical maps are indexed [y, x] at `pixels`, and are NaN where a ray misses the mesh. Shares of light are of that
    which leaves the polarizer.

    Attributes:
        folder: The output folder.
        summary: The content of its summary.json.
    """

    def continued(self) -> Case:
        """The same case, starting from this result's last director."""
        return with_overrides(self.case, {"initial": {"result": str(self.folder.absolute())}})

    def switching_times(self) -> dict[str, Any]:
        """The 10-90 % times after each transition of the drive, under the keys that they have in the summary."""
        return switching_times(self.diagnostics, self.summary.get("unrecorded_drives", ()))

    def defects(self, index: int = -1) -> Defects:
        """The half-integer defects of an order tensor: their `points`, `numbers` and `charges`, and their `lines`.

        Args:
            index: The snapshot; -1 is the last.
        """
        from lcfem.plotting.defect_reports import defects_of

        return defects_of(self, index)

    def export_vti(
        self,
        path: str | PathLike[str],
        index: int = -1,
        shape: tuple[int, int, int] | None = None,
        *,
        overwrite: bool = False,
    ) -> None:
        """Write the director on a regular grid, as wave-optics tools read it.

        Args:
            path: The file, whose name ends in .vti.
            index: The snapshot; -1 is the last.
            shape: The numbers of points along x, y and z. By default they are about those of the mesh.
            overwrite: Replace the file even if it is no such export.
        """
        from lcfem.measures.resampling import export_vti

        export_vti(self.snapshot(index), Path(path), shape, 1e-6 if self.summary["in_si"] else 1.0, overwrite)

    def export_permittivity(
        self,
        path: str | PathLike[str],
        index: int = -1,
        shape: tuple[int, int, int] | None = None,
        *,
        wavelength: float | str | None = None,
        signal: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write the relative permittivity tensor of the whole mesh, and where the metal is, on a regular grid.

        Args:
            path: The file: .npz or .h5 for Python and Meep, .mat for Lumerical, .txt or .csv for COMSOL and HFSS.
            index: The snapshot; -1 is the last.
            shape: The numbers of points along x, y and z. By default they are about as close as the mesh's cells.
            wavelength: That of the light; by default the case's.
            signal: Write the tensor that a small, fast signal sees, in place of the optical one.
            overwrite: Replace the file if it is there.
        """
        from lcfem.measures.permittivity import export_permittivity

        export_permittivity(self, Path(path), index, shape, wavelength, signal, overwrite)

    def plot(
        self, folder: str | PathLike[str] | None = None, *, animate: bool = False, format: str = "png"
    ) -> list[Path]:
        """Draw the pictures that suit this result, and return their paths. No file of the user's is replaced.

        Args:
            folder: Where they go; by default `plots` in the result's folder.
            animate: Also make a GIF of the snapshots.
            format: "png", "svg" or "pdf". The 3D view is always a PNG.
        """
        from lcfem.plotting.gallery import draw_all

        return draw_all(self, self.folder / "plots" if folder is None else Path(folder), animate, format)

    def write_optics(
        self, answer: str, folder: str | PathLike[str] | None = None, *, format: str = "png", **arguments: Any
    ) -> list[Path]:
        """Write an optical answer as CSV tables and a picture, and return their paths.

        Args:
            answer: "maps", "spectrum", "orders", "far-field", "lens", "micrograph" or "viewing-angle".
            folder: Where they go; by default `optics` in the result's folder.
            format: That of the picture: "png", "svg" or "pdf".
            **arguments: Those of the method of that name, or for "micrograph" those of `image`, by keyword.
        """
        from lcfem.plotting.optical_reports import write_report

        return write_report(self, answer, folder, format, arguments)[0]


def load(folder: str | PathLike[str]) -> Result:
    """Open a result. Its files are read when they are first needed.

    Args:
        folder: The output folder of a job, finished or not.
    """
    return Result(folder)
