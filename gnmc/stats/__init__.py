"""Statistics of series and of estimates: errors, tests of convergence and fits. It uses no model and no spec."""
