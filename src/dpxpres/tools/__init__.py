"""One runner, and one adapter per outside program."""
