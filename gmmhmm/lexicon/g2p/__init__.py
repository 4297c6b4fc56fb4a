"""Guessing pronunciations from spellings (grapheme-to-phoneme, G2P), by a joint-sequence model.

A *graphone* is one letter with the phones that it stands for, which may be none: `phlox` is p:F h:- l:L o:AA
x:K+S. An n-gram over graphones proposes pronunciations, and two more help to rank them.
"""
