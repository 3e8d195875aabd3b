from disco_mn.cli import main

main()
