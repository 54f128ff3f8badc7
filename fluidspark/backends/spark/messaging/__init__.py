"""Steps as Spark jobs, and how their messages travel.

`exchange` is the driver's side and `tasks` the workers'. A few small messages go by way of the driver. The others
take a `Transport`: `mounted` where scratch is a mounted path, and `shuffle` elsewhere. `checkpoints` lets a run resume.
"""
