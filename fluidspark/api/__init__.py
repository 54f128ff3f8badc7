"""What the command line, the jobs and Python programs call."""
