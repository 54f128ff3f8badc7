"""Scoring a given partition, as steps: against a truth, and on a graph. Labels travel as hashes."""
