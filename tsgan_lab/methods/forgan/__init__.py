"""ForGAN (Korn and Ramadani 2025)."""
