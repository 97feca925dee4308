"""From a table to a regular series, its transforms and its windows."""
