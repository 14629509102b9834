from gradless.cli import main

main()
