"""Classes: logistic regression for two, and multinomial regression for more."""
