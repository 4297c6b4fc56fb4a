"""Text files, and the one tokeniser."""
