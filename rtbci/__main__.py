from rtbci.app.cli import main

main()
