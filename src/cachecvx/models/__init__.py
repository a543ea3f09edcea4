"""What users build, constrain and solve."""
