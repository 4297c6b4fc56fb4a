defaults: [common, _self_]

model: ???  # a result of `gmmhmm g2p train`, english, or an acoustic model or run, whose lexicon is learnt from
words: ???  # a word on each line, or running text
out: null  # a lexicon, with each word's best guess first; by default it is printed
overwrite: false  # replace an earlier result that was edited by hand
nbest: 1  # the most pronunciations for a word
probabilities: false  # write each one's probability, relative to the word's best
keep_stress: false  # with model=english, give vowels their stress digits

encoding: null  # for files that are not Unicode, such as cp1252
cache: null  # where a model learnt from an acoustic model's lexicon is kept; by default GMMHMM_CACHE or ~/.cache/gmmhmm
