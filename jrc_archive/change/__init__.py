"""Every change to a medium. The rest of the program may use only `door`, and the files that it hands out."""
