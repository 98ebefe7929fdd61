from steuerbox.cli import main

main()
