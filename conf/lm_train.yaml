defaults: [common, _self_]

text: ???  # one sentence a line
out: null  # an ARPA file, gzipped if it ends in .gz; by default in a new folder under outputs/
overwrite: false  # replace an earlier result that was edited by hand
order: 3
smoothing: kneser_ney  # or witten_bell, katz, interpolated, additive, mle
add: 1.0  # what smoothing=additive adds to every count
heldout: null  # text to fit smoothing=interpolated on; by default every tenth sentence
tokens: words  # or characters
normalize: false  # strip punctuation and merge letter cases
vocabulary: null  # a word list or lexicon; other words become <unk>
max_words: null  # keep this many of the commonest words; the others become <unk>
min_counts: []  # the least count to keep at each order, such as [1,1,2]; the last one repeats
classes: null  # lines of a word and its class; out=NAME.classlm keeps the model compact
encoding: null  # for files that are not Unicode, such as cp1252
