"""Drawing, from plain arrays. It uses `common` alone."""
