defaults: [common, _self_]

lm: ???  # the model to shrink
out: null  # an ARPA file, gzipped if it ends in .gz; by default in a new folder under outputs/
overwrite: false  # replace an earlier result that was edited by hand
threshold: null  # drop n-grams whose loss raises perplexity by less than this fraction, such as 1e-7; or
size: null  # keep at most this many n-grams, unigrams included
encoding: null  # for files that are not Unicode, such as cp1252
