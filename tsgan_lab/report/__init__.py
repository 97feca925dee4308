"""The page, the verdict, shared plots, and the sections that every model gets."""
