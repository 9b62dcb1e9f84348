"""What every figure shares: panels, legends, and the style of each agent."""
