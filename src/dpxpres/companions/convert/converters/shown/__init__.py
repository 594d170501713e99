"""Builds a new PDF of only what another one shows. Nothing gets into it unless a list here names it."""
