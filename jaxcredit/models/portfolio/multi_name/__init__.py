"""Many JDCEV shares whose clocks share common factors."""
