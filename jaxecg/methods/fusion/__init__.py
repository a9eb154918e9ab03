"""The default detector. `detector` joins the steps: candidates, two networks and alignment."""
