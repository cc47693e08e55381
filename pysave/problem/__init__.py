"""The equation, the law of ω, sampling and folding."""
