"""Guessing pronunciations from spellings (grapheme-to-phoneme, G2P), by a joint-sequence model.

A *graphone* is one letter with the phones that it stands for, which may be none: `ph o x` is p:F h:- o:AA x:K+S.
The model is an n-gram over graphones.
"""
