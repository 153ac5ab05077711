from surrel.cli import main

main()
