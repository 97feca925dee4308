"""Last stage: read the numbers, and give each series a column."""
