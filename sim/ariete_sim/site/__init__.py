"""Site files: the description of a pipeline, its pressure limits and its station."""

from ariete_sim.site.site import Site, load_site, site_from_document

__all__ = ["Site", "load_site", "site_from_document"]
