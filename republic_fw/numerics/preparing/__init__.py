"""From cameras' rows to one grid with honest weights. It knows nothing of trends' weights or of drift."""
