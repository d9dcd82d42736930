from gvarrx.cli.main import main

main()
