from .reader import read_text as read_text
