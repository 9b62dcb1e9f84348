"""What the user's files say: the network, the people, the log, and which round comes next."""
