"""Run the command line as ``python -m ecgstream``."""

from ecgstream.cli import main

if __name__ == "__main__":
    main()
