"""What a file is, and its rows. Both engines read by these rules."""
