"""Learn the G2P model that goes with the English lexicon, and store it in the package.

usage: python scripts/train_english_g2p.py
"""

import sys

from gmmhmm.lexicon.g2p.choice import ENGLISH_FILE
from gmmhmm.lexicon.g2p.training import train_g2p
from gmmhmm.lexicon.lexicon import english_lexicon

MAX_BYTES = 5_000_000


def main() -> None:
    """Fail if the stored model is too large to ship."""
    train_g2p(english_lexicon(keep_stress=True).entries).save(ENGLISH_FILE)
    size = ENGLISH_FILE.stat().st_size
    print(f"{ENGLISH_FILE}: {size / 1e6:.2f} MB")
    if size > MAX_BYTES:
        sys.exit(f"That is over the limit of {MAX_BYTES / 1e6:g} MB: lower the order of the n-grams.")


if __name__ == "__main__":
    main()
