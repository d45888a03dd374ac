"""The front door: what users call, and the turning of a run into a `Result`."""
