"""Second stage: find the header and the data, and give each row one time."""
