"""One star as users hold it. Units, ``Time`` and masks end here. It knows a survey only as a `Field`."""
