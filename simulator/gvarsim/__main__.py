from gvarsim.cli.main import main

main()
