"""The scripts that put no spaces between words, as ranges for the character classes of regular expressions."""

# Han and kana, where one character is about a syllable.
SYLLABIC = "\u3005-\u3007\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\uff66-\uff9f\U00020000-\U000323af"
# Those, and Thai, Lao, Myanmar and Khmer.
UNSPACED = f"{SYLLABIC}\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"
