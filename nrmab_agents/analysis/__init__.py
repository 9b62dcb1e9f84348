"""From a user's records to a model, and from a model to a list of people to treat."""
