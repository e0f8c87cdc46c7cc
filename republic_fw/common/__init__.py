"""Errors, array helpers, units and slow imports. It uses nothing else of ours."""
