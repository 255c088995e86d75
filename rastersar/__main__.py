"""`python -m rastersar` is the `rastersar` command."""

from rastersar.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
