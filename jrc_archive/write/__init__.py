"""From byte streams to new media: groups of frames, their packets, and the files that hold them."""
