"""Waveforms as text: scopes' CSV styles and plain tables."""
