# One GPU if it passes a trial and the job is large enough to repay its start-up, and otherwise the CPU.
defaults:
  - /schema@_here_: trainer
