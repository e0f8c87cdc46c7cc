"""The command ``republic-fw``. Commands import what they need, so that ``--help`` is quick."""
