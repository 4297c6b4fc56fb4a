defaults: [common, _self_]

lattices: ???  # a run of `decode lattices=true`, a folder of SLF files, or one
lm: null  # an ARPA file, or text to estimate one from; by default the lattices keep their scores
lm_order: 3  # of that estimate
ref: null  # a corpus, or lines of `ID words`, by which to choose the weight and the penalty
lm_weight: null  # a number or a [list]; by default the lattices' own, or with ref= a range about it
insertion_penalty: null  # likewise
out: null  # a new folder under outputs/ by default
overwrite: false  # replace results that were edited by hand
encoding: null  # the code page of text files that are not Unicode, such as cp1252
tiers: null  # of a corpus in ref=, the tiers that hold speech, such as [Ann,Bob]
columns: null  # a manifest's columns, such as [start:onset,text:3]; by default they are guessed
