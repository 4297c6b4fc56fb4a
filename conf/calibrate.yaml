defaults:
  - common
  - _self_
  - trainer: auto

model: ???  # a training run, a model folder, or english
data: ???  # a corpus of any kind, of which some or all has labels
labels: ???  # corrected times: a CTM or MLF file, or a folder of TextGrid, HTK or TIMIT files
tier: phones  # or words, where the files hold both and only the words were corrected
lexicon: null  # a file, graphemes or english in place of the model's own; or a list, such as [model,extra.dict]
g2p: true  # guess the pronunciations of words that the lexicon lacks
language: null  # in which numbers are read, such as en, de or none; by default the model's, or en for an English lexicon
out: null  # a new folder under outputs/ by default

encoding: null  # the code page of text files that are not Unicode, such as cp1252
allow_commands: false  # run the commands in a Kaldi wav.scp
tiers: null  # the tiers that hold speech, such as [Ann,Bob]; by default they are guessed
columns: null  # a manifest's columns, such as [start:onset,text:3]; by default they are guessed
channels: null  # left, right, mix, a number from 0, or such as [Ann:left,Bob:right]; by default guessed
lexicon_columns: auto  # numbers between a word and its phones: auto, 0, 1 or 4
