"""What only GWR, SVC and LGP need."""
