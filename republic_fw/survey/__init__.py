"""Many stars on one time axis, corrected in chunks. It may use `star` and all below it."""
