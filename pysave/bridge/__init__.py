"""The reader of Pyomo expressions, and the way to cyipopt. It knows nothing of problems."""
