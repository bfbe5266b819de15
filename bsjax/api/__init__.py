"""The functions and result objects that tie fitting, checks and plots together."""
