"""The FST libraries that compose and determinise."""
