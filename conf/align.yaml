defaults:
  - common
  - _self_
  - schema@alignment: alignment
  - trainer: auto

model: ???  # a training run, a model folder, or english
data: ???  # a corpus of any kind
lexicon: null  # a file, graphemes or english, in place of the model's own
out: null  # a new folder under outputs/ by default
overwrite: false  # replace results that were edited by hand
formats: [textgrid, ctm, csv, json]

encoding: null  # the code page of text files that are not Unicode, such as cp1252
allow_commands: false  # run the commands in a Kaldi wav.scp
lexicon_columns: auto  # numbers between a word and its phones: auto, 0, 1 or 4
