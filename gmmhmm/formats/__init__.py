"""A module for each annotation format, with its reader beside its writer."""
