"""Light along +z, by Jones calculus. It works on plain arrays, of a running simulation or of a stored result."""
