"""What is known about every place on Earth: outlines, elevation and towns."""
