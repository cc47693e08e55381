"""Questions about a problem beyond one solve."""
