"""The only place that runs Spark queries."""
