"""From a problem to a Pyomo model, one file for each formulation."""
