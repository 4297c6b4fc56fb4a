defaults: [common, _self_]

audio: null  # a recording, to draw its spectrogram
textgrid: null  # and the tiers to put under it
lattice: null  # or an SLF file, to draw its likeliest words
model: null  # or a model,
phone: null  # and the phone whose trees to show
start: 0.0  # seconds
end: null  # by default the end, or for a long recording 10 seconds after start
out: null  # a .png, .pdf or .svg file, by default in a new folder under outputs/; without it a tree is printed
overwrite: false  # replace an earlier result that was edited by hand
encoding: null  # the code page of text files that are not Unicode, such as cp1252
