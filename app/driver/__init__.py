"""Joins problem, meshes, outer and inner method into one solve."""
