"""The physics on a mesh: function spaces, the director and the tensor, energy terms, and the potentials' equations."""
