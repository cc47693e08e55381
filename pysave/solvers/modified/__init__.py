"""Modified models: those from `build`, or with blocks, to which the user has made changes."""
