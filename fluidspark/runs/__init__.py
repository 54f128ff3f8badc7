"""One run on any backend: its options, its inputs, its record and its result."""
