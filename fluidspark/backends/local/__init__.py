"""The local engine: Arrow tables and threads in this process."""
