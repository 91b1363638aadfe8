"""`python -m calibrate` is the `jaxcredit` command."""

from calibrate.cli import main

if __name__ == "__main__":  # Dask workers import this module as they start
    main()
