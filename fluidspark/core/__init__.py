"""What every layer builds on: graph arrays, hashing, random draws, kernels and threads."""
