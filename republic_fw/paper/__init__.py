"""The experiments of Barragán, Aigrain & McCormac (2024), and those that go past it."""
