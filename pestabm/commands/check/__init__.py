"""Whether the stochastic engines agree with the ODE as populations grow. docs/background/verification.md gives the method."""
