from clslab.cli import main

main()
