"""Figures for files, drawn with matplotlib and no screen. The daemon never imports this."""
