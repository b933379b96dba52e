"""The simulated scopes: one front end, and a command dialect for each maker."""
