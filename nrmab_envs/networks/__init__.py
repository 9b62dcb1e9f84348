"""Where graphs come from: generators, real networks and networkx."""
