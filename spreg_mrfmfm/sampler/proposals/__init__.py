"""What the moves learn from earlier draws. A poor fit costs speed, never exactness."""
