"""From a file, a folder or an array to a trace, sites or streets, in whichever format it has."""
