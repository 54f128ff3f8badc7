"""Benchmark graphs with known communities, as NumPy arrays. The seed fixes each one."""
