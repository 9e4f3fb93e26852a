"""Every exact quantity and plan, written once on top of the solver protocol."""
