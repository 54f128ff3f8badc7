"""What a file is, reading it, and writing a result. Nothing here imports pyspark."""
