"""Waveform files that scopes and other programs have saved."""
