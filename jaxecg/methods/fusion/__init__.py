"""The default detector. `detector` joins the steps: candidates, scorer and review."""
