"""The binary formats of scopes and digitisers."""
