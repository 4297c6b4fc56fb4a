defaults: [common, _self_]

models: ???  # such as [a.arpa,b.arpa]
out: null  # an ARPA file, gzipped if it ends in .gz; by default in a new folder under outputs/
overwrite: false  # replace an earlier result that was edited by hand
weights: null  # one for each model, such as [0.7,0.3]; equal by default
heldout: null  # text to fit the weights on
tokens: words  # or characters, for the held-out text
normalize: false  # strip punctuation from the held-out text
encoding: null  # for files that are not Unicode, such as cp1252
