"""Terminal output, figures and the HTML page."""
