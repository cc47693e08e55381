"""Solvers that are reached through Pyomo's own interfaces."""
