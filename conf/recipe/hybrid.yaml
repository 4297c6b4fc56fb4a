# A neural network that learns from the alignments of speaker-adapted training.
defaults:
  - sat
  - /schema@stages.hybrid: stage
  - _self_

stages:
  hybrid:
    algorithm: network
    passes: 6
    perturb_below: 30.0
    adaptation: fmllr
