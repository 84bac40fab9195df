"""``python -m gridii`` runs the command line."""

from gridii.cli import main

if __name__ == "__main__":
    main()
