from sparsevote.cli.app import main

main()
