"""Measures of how hard synthetic windows are to tell from real ones, and of copying."""
