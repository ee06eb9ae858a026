"""What a replay shows to people: lines of text, a trace for their own plots, and a page."""
