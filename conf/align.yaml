defaults:
  - common
  - _self_
  - schema@alignment: alignment
  - trainer: auto

model: ???  # a training run, a model folder, or english
data: ???  # a corpus of any kind
lexicon: null  # a file, graphemes or english in place of the model's own; or a list, such as [model,extra.dict]
g2p: true  # guess the pronunciations of words that the lexicon lacks
language: null  # in which numbers are read, such as en, de or none; by default the model's, or en for an English lexicon
keep_stress: false  # label vowels with the lexicon's stress digits
out: null  # a new folder under outputs/ by default
overwrite: false  # replace results that were edited by hand
formats: [textgrid, ctm, csv, json, html]  # and any of srt, vtt and eaf
html_audio: auto  # what index.html has a copy of, to play and draw: all, doubtful, none, or auto to go by size

encoding: null  # the code page of text files that are not Unicode, such as cp1252
allow_commands: false  # run the commands in a Kaldi wav.scp
tiers: null  # the tiers that hold speech, such as [Ann,Bob]; by default they are guessed
columns: null  # a manifest's columns, such as [start:onset,text:3]; by default they are guessed
channels: null  # left, right, mix, a number from 0, or such as [Ann:left,Bob:right]; by default guessed
lexicon_columns: auto  # numbers between a word and its phones: auto, 0, 1 or 4
