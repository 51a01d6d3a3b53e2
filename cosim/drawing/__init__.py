"""The picture of a diagram, which reports, notebooks and the editor all show."""
