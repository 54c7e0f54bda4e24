"""Tables, figures and pages. Everything here reads stored scores and never computes one."""
