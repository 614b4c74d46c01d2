"""One module per move. Each leaves the target invariant on its own."""
