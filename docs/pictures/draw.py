"""Redraws the pictures in this folder, apart from paraview.png."""

import re
import tempfile
from pathlib import Path

from PIL import Image

import lcfem
from lcfem.plotting.polarizers import polarizers
from lcfem.plotting.sections import sections

HERE = Path(__file__).parent
DEMOS = HERE.parents[1] / "demos"
PAPER = ("alignment-parallel", "alignment-perpendicular", "singularity-light-damping", "singularity-heavy-damping")


def keep(source: Path, name: str) -> None:
    """With a palette, to keep the repository small."""
    Image.open(source).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(HERE / f"{name}.png", optimize=True)


def optics(scratch: Path) -> None:
    display = lcfem.sweep(DEMOS / "compensated-display.toml", "electrodes.pixel.voltage", [0, 9], scratch / "display")
    keep(display.write_optics("viewing-angle")[-1], "viewing-angle")
    modulator = lcfem.relax(DEMOS / "phase-modulator.toml", scratch / "modulator")
    keep(modulator.plot()[0], "phase-modulator")
    mirror = lcfem.relax(DEMOS / "cholesteric-mirror.toml", scratch / "mirror")
    keep(mirror.write_optics("spectrum", wavelengths=[k * 1e-9 for k in range(420, 681)])[-1], "cholesteric-mirror")


def main(scratch: Path) -> None:
    optics(scratch)
    for name in PAPER:
        result = lcfem.run(DEMOS / f"{name}.toml", scratch / name)
        result.plot()
        keep(result.folder / "plots/energy.png", f"{name}-energy")
        shown = [1, 2, 8] if name.startswith("alignment") else [1, 2, 3, 4]
        for field in ("director", "electric_field"):
            sections(result, shown, (0, 1), field).savefig(scratch / "figure.png", dpi=90)
            keep(scratch / "figure.png", f"{name}-{field.rpartition('_')[2]}")

    result = lcfem.run(DEMOS / "fringe-field.toml", scratch / "fringe")
    sections(result, [1], (0, 2), "director", with_light=True).savefig(scratch / "figure.png", dpi=90)
    keep(scratch / "figure.png", "fringe-field")
    lens = lcfem.sweep(DEMOS / "lens.toml", "electrodes.ring.voltage", [2, 3, 4], scratch / "lens")
    polarizers(lens, [0, 1, 2]).savefig(HERE / "lens.png", dpi=90)
    keep(lens.write_optics("lens")[-1], "lens-focus")

    (scratch / "pixel.toml").write_text(re.findall("```toml\n(.*?)```", (HERE / "../tutorial.md").read_text(), re.S)[0])
    lcfem.sweep(scratch / "pixel.toml", "electrodes.pixel.voltage", [k / 10 for k in range(31)], scratch / "tn").plot()
    keep(scratch / "tn/plots/transmission.png", "tutorial-curve")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
