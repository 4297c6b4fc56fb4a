"""What `gmmhmm doctor` finds out: about the installation, and about each device."""
