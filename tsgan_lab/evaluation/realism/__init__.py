"""How well synthetic windows pass for real ones."""
