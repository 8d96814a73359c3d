"""What people look at: the terminal monitor, the web monitor and reports."""
