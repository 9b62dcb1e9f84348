"""What a log cannot tell, or contradicts in a fitted model. Each check returns findings."""
