"""The SDE-GAN (Di Persio, Fraccarolo and Veronese 2024)."""
