defaults: [common, _self_]

data: ???  # a corpus of any kind
lexicon: ???  # a file, graphemes or english, or a list of those
g2p: true  # guess the pronunciations of words that the lexicon lacks
language: null  # in which numbers are read, such as en, de or none; by default en for an English lexicon
out: null  # a folder for report.json
overwrite: false  # replace an earlier result that was edited by hand

encoding: null  # the code page of text files that are not Unicode, such as cp1252
allow_commands: false  # run the commands in a Kaldi wav.scp
tiers: null  # the tiers that hold speech, such as [Ann,Bob]; by default they are guessed
columns: null  # a manifest's columns, such as [start:onset,text:3]; by default they are guessed
channels: null  # left, right, mix, a number from 0, or such as [Ann:left,Bob:right]; by default guessed
lexicon_columns: auto  # numbers between a word and its phones: auto, 0, 1 or 4
keep_stress: false  # keep the stress digits of ARPAbet vowels
decode_audio: false  # read every sample, and not only each file's header and end
