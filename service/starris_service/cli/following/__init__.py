"""What `starris follow` is made of: the sources of reports, their formats, and a run on them."""
