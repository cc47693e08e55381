"""Models from `build` or with blocks, solved as the user has changed them."""
