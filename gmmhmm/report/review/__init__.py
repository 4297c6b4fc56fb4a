"""The review page: what it is given, and in `assets/` the page itself."""
