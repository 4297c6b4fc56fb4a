defaults: [common, _self_]

ref: ???  # lines of `ID words`, or a corpus; or an alignment: CTM, TextGrid or a folder of them
hyp: ???
measure: auto  # wer or boundaries; auto compares boundaries if both sides have times
tier: words  # of TextGrids, or phones
out: null  # a JSON file for the figures
overwrite: false  # replace an earlier result that was edited by hand
encoding: null
tiers: null  # of a corpus in ref=, the tiers that hold speech, such as [Ann,Bob]
columns: null  # a manifest's columns, such as [start:onset,text:3]; by default they are guessed
