"""What any fit answers: forecasts, totals, explanations and tables, with updates and saving."""
