"""Speech recognition: `Recognizer` and its parts."""
