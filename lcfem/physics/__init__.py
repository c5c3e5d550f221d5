"""The energies, the potential's equation, and the spaces that carry the director."""
