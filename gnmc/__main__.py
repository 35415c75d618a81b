from gnmc.cli import main

main()
