"""What is known about one sequence: its name, its files, its frames and its record."""
