"""A model for each agent's own cost and for each limited output, and the search that they steer."""
