"""Training a hybrid's network on the alignments of the Gaussians."""
