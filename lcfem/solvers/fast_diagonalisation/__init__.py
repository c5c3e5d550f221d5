"""Preconditioners for box grids by fast diagonalisation, with coefficients that are averaged over each layer.

Such an operator separates: the eigenvectors of the two axes along the layers leave one tridiagonal system across the
layers for each pair of them. That needs almost no set-up, and is exact for any grading of the grid.
"""
