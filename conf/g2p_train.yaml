defaults: [common, _self_]

lexicon: ???  # a file or english
out: null  # the model, one file; by default in a new folder under outputs/
overwrite: false  # replace an earlier result that was changed since

encoding: null  # for files that are not Unicode, such as cp1252
lexicon_columns: auto  # numbers between a word and its phones: auto, 0, 1 or 4
keep_stress: false  # give guesses the stress digits of ARPAbet vowels
