"""The ingest system's log: the evidence on which frames are deleted under `confirm_by: log`.

`scanner` finds the lines that name our files, one of the two `parsers` reads each, and `judge` weighs them.
`reader` puts those together for a run, and `follow_up` goes on asking it once the frames have gone.
"""

INGESTED = "Successfully deleted file"
