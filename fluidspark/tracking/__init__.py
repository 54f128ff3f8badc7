"""Communities over time: windows, matching, events and stored histories."""
