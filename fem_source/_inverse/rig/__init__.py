"""The rig as a fit sees it: how each sensor responds, and what about that is unknown."""
