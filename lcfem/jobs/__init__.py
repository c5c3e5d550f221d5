"""What the commands do: each job drives an engine and fills an output folder."""
