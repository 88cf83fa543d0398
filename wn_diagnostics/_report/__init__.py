"""What users read: tables, plots and the diagnostic report."""
