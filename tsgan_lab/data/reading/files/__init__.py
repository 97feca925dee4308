"""First stage: from paths, bytes and data frames to cells."""
