"""Draws a result's director over its potential: pvpython paraview_picture.py FOLDER PICTURE.png [SNAPSHOT]"""

import sys
from pathlib import Path

from paraview import simple

folder, picture, index = sys.argv[1], sys.argv[2], int(sys.argv[3]) if len(sys.argv) > 3 else -1
reader = simple.XDMFReader(FileNames=[str(Path(folder, "fields.xdmf").resolve())])
times = reader.TimestepValues
time = list(times)[index] if hasattr(times, "__len__") else times
reader.UpdatePipeline(time)
bounds = reader.GetDataInformation().GetBounds()
extents = [bounds[2 * axis + 1] - bounds[2 * axis] for axis in range(3)]
solid = min(extents) > 0

on_cells = "director" in reader.CellData.keys()  # noqa: SIM118
rods = simple.Glyph(Input=simple.CellCenters(Input=reader) if on_cells else reader, GlyphType="Cylinder")
rods.OrientationArray = rods.ScaleArray = ["POINTS", "director"]
rods.GlyphType.Radius = 0.08
rods.GlyphTransform.Rotate = [0, 0, 90]
rods.ScaleFactor = 0.02 * max(extents)
rods.GlyphMode = "Every Nth Point"
rods.Stride = 1 + 2 * (reader.GetDataInformation().GetNumberOfPoints() // 1600)

view = simple.CreateRenderView(ViewSize=[1200, 500], OrientationAxesVisibility=0, CameraParallelProjection=1)
view.UseColorPaletteForBackground, view.Background = 0, [0.35, 0.35, 0.4]
simple.GetTimeKeeper().Time = view.ViewTime = time
shown = simple.Show(reader, view, Opacity=0.3 if solid else 1, Ambient=1, Diffuse=0)
simple.ColorBy(shown, ("POINTS", "potential"))
shown.RescaleTransferFunctionToDataRange()
shown.SetScalarBarVisibility(view, True)
bar = simple.GetScalarBar(simple.GetColorTransferFunction("potential"), view)
bar.Orientation, bar.WindowLocation = "Horizontal", "Lower Right Corner"
simple.ColorBy(simple.Show(rods, view), ("POINTS", None))
view.CameraFocalPoint = [0, 0, 0]
view.CameraPosition, view.CameraViewUp = ([0.4, -1, 0.5] if solid else [0, -1, 0], [0, 0, 1])
if not extents[2]:
    view.CameraPosition, view.CameraViewUp = [0, 0, 1], [0, 1, 0]
view.ResetCamera(True)
simple.SaveScreenshot(picture, view)
