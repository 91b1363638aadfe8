"""`python -m calibrate` is the `jaxcredit` command."""

from calibrate.cli import main

main()
