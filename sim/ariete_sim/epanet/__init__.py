"""`ariete import`: makes a site from an EPANET input file."""
