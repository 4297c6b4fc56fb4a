"""Long recordings, cut into segments that the recipe can train on, with no model to begin with.

`seeding` learns a `coarse_model` from the ends of a few recordings, `tracking` follows each transcript with it, and
`cutting` goes round between learning and tracking, and then tries the `gaps` again. `segments` makes utterances of the
result, and keeps it.
"""
