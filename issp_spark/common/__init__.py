"""Options, names and the progress bar, which every layer uses."""
