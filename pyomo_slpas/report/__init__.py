"""What people see of a result: text, tables, figures and pages. No mathematics."""
