"""Forward-backward and Viterbi through the graph of a transcript."""
