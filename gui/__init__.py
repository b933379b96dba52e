"""The desktop window, which ``apdbench gui`` opens. Nothing here is public."""
