"""The pipeline: one module per stage, and the steps that stages share."""
