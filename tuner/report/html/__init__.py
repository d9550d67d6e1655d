"""Self-contained HTML pages. Callers hand over plain text and numbers; only the template writes markup."""
