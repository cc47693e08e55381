"""The solvers, the result that they share and the check that decides its status."""
