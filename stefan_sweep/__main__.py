from stefan_sweep.cli import main

main()
