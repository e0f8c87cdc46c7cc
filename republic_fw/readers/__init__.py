"""The built-in readers. All but `table` use only `republic_fw` and `republic_fw.toolkit`, like any plugin."""

from republic_fw import Reader, hookimpl


@hookimpl
def register_readers() -> list[type[Reader]]:
    # The toolkit imports `table`, and so this package, before these can import the toolkit.
    from . import cameras, mission, platosim, psls, superwasp
    from .table.reader import Table

    return [Table, superwasp.SuperWasp, psls.Psls, platosim.PlatoSim, mission.Mission, cameras.Cameras]
