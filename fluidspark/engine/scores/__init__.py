"""The output tables: a file for each, or for those that are made together."""
