"""`python -m gridseam_cli` is the `gridseam` command."""

from gridseam_cli.main import main

if __name__ == "__main__":
    main()
