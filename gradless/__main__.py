from gradless.cli.app import main

main()
