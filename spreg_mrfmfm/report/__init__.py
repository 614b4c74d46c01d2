"""Summary text, plots and export."""
