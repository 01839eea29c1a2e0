"""The AC power flow: what a grid does by itself, before anyone acts, and which limits that breaks."""
