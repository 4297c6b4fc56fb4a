defaults:
  - common
  - _self_
  - schema@graph: graph
  - schema@search: search
  - trainer: auto

model: ???  # a training run, a model folder, or english
data: ???  # a corpus of any kind
lm: null  # an ARPA file, or text to estimate one from
lm_order: 3  # of that estimate
grammar: null  # a JSGF or HTK file
grammar_rule: null  # by default every public rule
grammar_depth: 3  # to which centre-embedded rules are expanded
lexicon: null  # a file, graphemes or english in place of the model's own; or a list, such as [model,extra.dict]
g2p: true  # guess the pronunciations of words that the lexicon lacks
phones: false  # recognise phones in place of words
isolated: false  # each recording is one word: compare them all by the forward algorithm, and write posteriors.txt
nbest: 0  # write this many distinct sentences for each utterance to nbest.txt
lattices: false  # true writes word lattices, for `gmmhmm rescore` and `gmmhmm plot`
formats: []  # to write besides hyp.txt and CTM: any of textgrid, srt, vtt and eaf
out: null  # a new folder under outputs/ by default
overwrite: false  # replace results that were edited by hand
cache: null  # $GMMHMM_CACHE, or else ~/.cache/gmmhmm

encoding: null  # the code page of text files that are not Unicode, such as cp1252
allow_commands: false  # run the commands in a Kaldi wav.scp
tiers: null  # the tiers that hold speech, such as [Ann,Bob]; by default they are guessed
columns: null  # a manifest's columns, such as [start:onset,text:3]; by default they are guessed
channels: null  # left, right, mix, a number from 0, or such as [Ann:left,Bob:right]; by default guessed
lexicon_columns: auto  # numbers between a word and its phones: auto, 0, 1 or 4
