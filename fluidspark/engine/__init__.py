"""The steps of a run, as programs over blocks of vertices. Both engines run these same steps."""
