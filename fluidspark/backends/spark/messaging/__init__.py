"""Steps as Spark jobs, and how their messages travel."""
