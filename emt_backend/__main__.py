from emt_backend.cli import main

main()
