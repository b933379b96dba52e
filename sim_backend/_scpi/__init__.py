"""What every simulated instrument shares: message syntax, command tables, status and links."""
