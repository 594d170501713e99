"""Other systems' conversion policies, read as data and written as ours."""
