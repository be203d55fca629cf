"""One self-contained HTML page about a recording or a run CSV."""
