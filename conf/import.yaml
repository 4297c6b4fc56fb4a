defaults: [common, _self_]

model: ???  # an archive or a folder of MFA's, or a folder of Kaldi's such as exp/tri3
lexicon: ???  # the model's dictionary, or english; or a list, such as [english_us_arpa.dict,extra.dict]
mfcc_config: null  # Kaldi's options for the features; by default the recipe's conf/mfcc.conf, or MFA's own settings
phones: null  # the phones.txt that the model was trained with; by default it is looked for
silence_phone: null  # the pause between words; by default it is guessed
noise_phone: null  # the phone of an unknown word; likewise
language: null  # in which numbers are read, such as en, de or none; by default en for an English lexicon
out: null  # a new folder under outputs/ by default

encoding: null  # the code page of a lexicon that is not Unicode, such as cp1252
lexicon_columns: auto  # numbers between a word and its phones: auto, 0, 1 or 4
