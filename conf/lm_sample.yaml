defaults: [common, _self_]

lm: null  # a language model, or
grammar: null  # a grammar in JSGF or HTK's BNF
grammar_rule: null  # the rule to start from; by default every public rule
grammar_depth: 3  # how often a centre-embedded rule may be nested in itself
count: 10  # sentences to draw
seed: 0  # the same seed draws the same sentences
out: null  # a text file; by default they are printed
overwrite: false  # replace an earlier result that was edited by hand
encoding: null  # for files that are not Unicode, such as cp1252
