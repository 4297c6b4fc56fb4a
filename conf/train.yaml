defaults:
  - common
  - _self_
  - trainer: auto
  - features: default
  - topology: default
  - recipe: sat

data: ???  # a corpus of any kind
lexicon: ???  # a file, graphemes or english, or a list of those; recipe=words and recipe=retrain need none
g2p: true  # guess the pronunciations of words that the lexicon lacks
language: null  # in which numbers are read, such as en, de or none; by default en for an English lexicon
out: null  # a new folder under outputs/ by default
valid: null  # a held-out corpus
lm: null  # for the validation WER; by default a loop over the transcripts' words
questions: null  # sets of phones for the tree, one a line; by default clustered from the data
model: null  # a model to start from, with recipe=retrain
labels: null  # time-stamped phones to start from: a CTM or MLF file, or a folder of TextGrid, HTK or TIMIT files
seed: 0
trim: true  # leave out long stretches of silence, noise and music
augment: null  # true also trains on a copy with simulated noise, rooms and telephone lines; a number, on so many copies
refine: true  # end by training the small models that place boundaries to a millisecond
cache: null  # $GMMHMM_CACHE, or else ~/.cache/gmmhmm

encoding: null  # the code page of text files that are not Unicode, such as cp1252
allow_commands: false  # run the commands in a Kaldi wav.scp
tiers: null  # the tiers that hold speech, such as [Ann,Bob]; by default they are guessed
columns: null  # a manifest's columns, such as [start:onset,text:3]; by default they are guessed
channels: null  # left, right, mix, a number from 0, or such as [Ann:left,Bob:right]; by default guessed
lexicon_columns: auto  # numbers between a word and its phones: auto, 0, 1 or 4
keep_stress: false  # keep the stress digits of ARPAbet vowels
