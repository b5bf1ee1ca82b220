# Half a cosine, from alpha down to 0 at the last iteration.
name: cosine
