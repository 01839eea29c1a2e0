"""PSS/E's `.raw` files of versions 29 to 35. No library reads them all, or keeps every element."""
