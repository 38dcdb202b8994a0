"""Results for people to read: self-contained HTML reports, and the text and tables that commands print too."""
