"""`model=linear` of format 2, which stored models and runs still need."""
