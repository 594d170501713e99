"""One module per command or group: parse, call, print. Heavy imports happen inside commands."""
