"""Delimited text and JSON Lines. Both engines run these parsers, so they read the same rows."""
