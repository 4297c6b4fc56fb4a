# @package _global_
# The stage `hybrid` alone: a new network for the Gaussians of model=, which keeps its lexicon unless one is given.
defaults:
  - /schema@recipe.stages.hybrid: stage
  - _self_

lexicon: null
recipe:
  stages:
    hybrid:
      algorithm: network
      passes: 6
      perturb_below: 30.0
