"""Search a star or a field for transits, and vet what is found."""
