"""What a run gives: signals by name, their plots and their files."""
