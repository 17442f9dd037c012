"""The `sparsevote` command. Modules import heavy libraries late, so that `--help` is quick."""
