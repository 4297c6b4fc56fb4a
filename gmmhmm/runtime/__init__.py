"""Devices, ranks and Lightning's set-up."""
