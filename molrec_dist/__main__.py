from molrec_dist.cli.main import main

main()
