"""What changed from one snapshot or run to the next."""
