"""`python -m bayescan`."""

from bayescan._cli.app import main

main()
