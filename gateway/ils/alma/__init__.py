"""The back end for Ex Libris Alma, over its REST API."""
