"""Many jobs from one command: grids, searches, and their continuation."""
