"""What the runs mean: which answers are right, and which configuration is best."""
