"""The bridge from Pyomo to cyipopt."""
