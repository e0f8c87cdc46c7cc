"""``python -m republic_fw``."""

from .cli.app import main

if __name__ == "__main__":
    main()
