"""Running blocks of samples on one rank or many, with the same bits either way."""
