"""The plain text and HTML with which a result shows itself. It reads a `Result`, and never imports one."""
