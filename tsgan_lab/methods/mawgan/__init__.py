"""MaWGAN (Jones, Poudevigne-Durance and Qin 2022)."""
