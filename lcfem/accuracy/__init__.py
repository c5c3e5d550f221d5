"""Chooses ever finer meshes, and estimates the error of the results on them."""
