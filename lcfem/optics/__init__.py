"""Light through a cell. It works on plain arrays, of a running simulation or of a stored result.

`methods.shine` sends light through a `cell.Cell` and returns a `screen.Screen`, from which the answers are read.
`head_on` cuts a bare cell into layers more cheaply, for light along z. `layers` multiplies them for all methods.
"""
